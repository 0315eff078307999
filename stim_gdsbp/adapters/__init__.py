"""Our decoder behind the interfaces of other toolkits. Importing one needs only its own toolkit."""

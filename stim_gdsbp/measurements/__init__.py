"""Atom loss, leakage and soft readout: a sampler, and a decoder of measurements that is built on `Decoder`."""

"""Records on disk, as ParaView time series that survive a crash at any instant."""

"""Effects that follow a simultaneous autoregression over the neighbours."""

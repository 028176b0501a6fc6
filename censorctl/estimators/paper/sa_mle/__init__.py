"""Non-adaptive censoring: the sensor, and the receivers that maximise the likelihood of what it sends."""

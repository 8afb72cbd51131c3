"""Where sensors are: their files, coregistration, caps and checks."""

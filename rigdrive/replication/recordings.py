from rigdrive.signals.health import clipped_channels

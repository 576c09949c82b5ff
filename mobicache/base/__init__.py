"""What every other package stands on: errors, argument checks, registries and the kernel compiler."""

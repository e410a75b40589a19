"""Plants from other packages. Each package is an extra, imported when its adapter is made."""

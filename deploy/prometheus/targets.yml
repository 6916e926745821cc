# Each member's --metrics address. Prometheus notices changes by itself.
- targets:
    - 127.0.0.1:9467

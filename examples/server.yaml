# muster server --config server.yaml
data_dir: /var/lib/muster

# Nodes reach HTTPS and ZeroMQ under this name. Plain HTTP stays on loopback.
bind: 0.0.0.0
advertise: muster.example.com

zeromq:
  # Only Chef's 1.x client and agents written from the specification need the unencrypted socket.
  plain: false

heartbeat:
  interval: 10s

jobs:
  run_timeout: 1h
  retention: 90d

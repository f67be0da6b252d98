# MUSTER_AGENT_TOKEN=... muster agent --config agent.yaml
server: https://muster.example.com:8643
state_dir: /var/lib/muster-agent

labels:
  role: [web, cache]
  zone: b

# The node runs these and nothing else.
commands:
  chef-client: true
  uptime: [uptime]
  restart:
    run: [systemctl, restart]
    arguments: ["nginx|haproxy"]
  deploy:
    run: cd /srv/app && ./deploy "$1"
    arguments: ['v\d+\.\d+\.\d+']

# Any other variable of a job arrives as CHEF_PUSH_ENV_NAME.
allowed_env: [RELEASE_NOTE]

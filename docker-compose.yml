# Muster on EventStoreDB and MongoDB, with three agents, for trying it on one machine:
#
#   docker compose build server && docker compose up --wait
#   docker compose exec server muster run -- hostname
#
# Neither store asks for a password here, and the agents run any command.
name: muster

x-muster: &muster
  build: .
  image: muster-fleet
  init: true

services:
  eventstore:
    image: ${EVENTSTORE_IMAGE:-eventstore/eventstore:24.10.14}
    environment:
      EVENTSTORE_CLUSTER_SIZE: "1"
      EVENTSTORE_INSECURE: "true"
      EVENTSTORE_NODE_PORT: "2113"
      EVENTSTORE_RUN_PROJECTIONS: None
    ports: ["127.0.0.1:2113:2113"]
    volumes: ["events:/var/lib/eventstore"]
    healthcheck:
      test: curl --fail --silent http://127.0.0.1:2113/health/live
      interval: 5s
      retries: 24

  mongo:
    image: mongo:8.0
    command: [--replSet, rs0, --bind_ip_all]
    ports: ["127.0.0.1:27017:27017"]
    volumes: ["documents:/data/db"]
    healthcheck:
      # Starts the replica set the first time, and passes once this member is its primary.
      test:
        - CMD
        - mongosh
        - --quiet
        - --eval
        - >-
          if (!db.hello().setName) rs.initiate({ _id: "rs0", members: [{ _id: 0, host: "mongo:27017" }] });
          quit(db.hello().isWritablePrimary ? 0 : 1);
      interval: 5s
      retries: 24

  server:
    <<: *muster
    environment:
      MUSTER_BIND: 0.0.0.0
      MUSTER_HTTP_BIND: 0.0.0.0
      MUSTER_HTTPS_NAMES: server
      MUSTER_STORES_EVENTS: esdb://eventstore:2113?tls=false
      MUSTER_STORES_DOCUMENTS: mongodb://mongo:27017/muster?replicaSet=rs0
    ports: ["127.0.0.1:8640:8640", "127.0.0.1:8643:8643"]
    volumes: ["server:/var/lib/muster"]
    restart: unless-stopped
    depends_on:
      eventstore: { condition: service_healthy }
      mongo: { condition: service_healthy }
    healthcheck:
      test:
        - CMD
        - node
        - -e
        - 'fetch("http://127.0.0.1:8640/readyz").then(({ ok }) => process.exit(ok ? 0 : 1))'
      interval: 5s
      retries: 24

  # Hands the agents an enrolment token, so that they never see the server's own directory.
  enrol:
    <<: *muster
    network_mode: service:server
    entrypoint: [sh, -c, "muster token enrol --uses 100 > /run/muster/token 2> /dev/null"]
    volumes: ["server:/var/lib/muster:ro", "enrolment:/run/muster"]
    depends_on:
      server: { condition: service_healthy }

  agent:
    <<: *muster
    entrypoint: [sh, -c, "MUSTER_AGENT_TOKEN=$$(cat /run/muster/token) exec muster agent"]
    environment:
      MUSTER_AGENT_SERVER: https://server:8643
      MUSTER_AGENT_ALLOW_ANY_COMMAND: "true"
    volumes: ["enrolment:/run/muster:ro"]
    restart: unless-stopped
    deploy: { replicas: 3 }
    depends_on:
      enrol: { condition: service_completed_successfully }
    healthcheck:
      test: test -s /var/lib/muster-agent/enrolment.json
      interval: 5s
      retries: 24

volumes:
  events:
  documents:
  server:
  enrolment:

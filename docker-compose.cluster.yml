# Three EventStoreDB nodes in place of one. Start it with new volumes:
#
#   docker compose -f docker-compose.yml -f docker-compose.cluster.yml up --wait
x-member: &member
  image: ${EVENTSTORE_IMAGE:-eventstore/eventstore:24.10.14}
  healthcheck:
    # Alive is not enough: the cluster must have elected a leader.
    test: >-
      curl --fail --silent http://127.0.0.1:2113/health/live &&
      curl --fail --silent http://127.0.0.1:2113/gossip | grep -q '"Leader"'
    interval: 5s
    retries: 36

x-cluster: &cluster
  EVENTSTORE_CLUSTER_SIZE: "3"
  EVENTSTORE_DISCOVER_VIA_DNS: "false"
  EVENTSTORE_INSECURE: "true"
  EVENTSTORE_NODE_PORT: "2113"
  EVENTSTORE_RUN_PROJECTIONS: None

services:
  eventstore:
    <<: *member
    environment:
      <<: *cluster
      EVENTSTORE_REPLICATION_IP: 172.30.240.11
      EVENTSTORE_GOSSIP_SEED: 172.30.240.12:2113,172.30.240.13:2113
    networks: { default: { ipv4_address: 172.30.240.11 } }

  eventstore-2:
    <<: *member
    environment:
      <<: *cluster
      EVENTSTORE_REPLICATION_IP: 172.30.240.12
      EVENTSTORE_GOSSIP_SEED: 172.30.240.11:2113,172.30.240.13:2113
    volumes: ["events-2:/var/lib/eventstore"]
    networks: { default: { ipv4_address: 172.30.240.12 } }

  eventstore-3:
    <<: *member
    environment:
      <<: *cluster
      EVENTSTORE_REPLICATION_IP: 172.30.240.13
      EVENTSTORE_GOSSIP_SEED: 172.30.240.11:2113,172.30.240.12:2113
    volumes: ["events-3:/var/lib/eventstore"]
    networks: { default: { ipv4_address: 172.30.240.13 } }

  server:
    environment:
      MUSTER_STORES_EVENTS: esdb://eventstore:2113,eventstore-2:2113,eventstore-3:2113?tls=false
    depends_on:
      eventstore-2: { condition: service_healthy }
      eventstore-3: { condition: service_healthy }

networks:
  default:
    ipam:
      config:
        # The other containers get their addresses from the upper half.
        - { subnet: 172.30.240.0/24, ip_range: 172.30.240.128/25 }

volumes:
  events-2:
  events-3:

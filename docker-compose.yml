# Kafka, simulated sensors, the worker, notify, Alertmanager and Prometheus: docker compose up --build
name: cpd-flow

x-cpd-flow: &cpd-flow
  build:
    context: .
    dockerfile: deploy/Dockerfile
  restart: on-failure
  depends_on:
    topics:
      condition: service_completed_successfully

services:
  kafka:
    image: apache/kafka:4.3.1
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-topics.sh", "--bootstrap-server", "localhost:19092", "--list"]
      interval: 10s
      timeout: 20s
      retries: 12

  topics:
    image: apache/kafka:4.3.1
    depends_on:
      kafka:
        condition: service_healthy
    entrypoint: ["sh", "-ec"]
    command:
      - for topic in sensors changes; do /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
        --create --if-not-exists --partitions 8 --topic $$topic; done

  feeder:
    <<: *cpd-flow
    command: [feed, --brokers=kafka:19092, --topic=sensors, --sensors=20, --readings=100000000,
              --change-every=2000, --rate=1000, --client=librdkafka]

  worker:
    <<: *cpd-flow
    command: [run, --config=/etc/cpd-flow/config.toml, --state-dir=/var/lib/cpd-flow/state,
              --metrics-host=0.0.0.0]
    environment:
      CPD_FLOW_BROKERS: kafka:19092
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - state:/var/lib/cpd-flow
      - ./deploy/config.toml:/etc/cpd-flow/config.toml:ro
    stop_grace_period: 130s

  notify:
    <<: *cpd-flow
    # The worker starts at the same moment, and --backlog keeps its first events from being left out.
    command: [notify, --config=/etc/cpd-flow/config.toml, --alertmanager=http://alertmanager:9093, --backlog,
              --metrics-host=0.0.0.0]
    environment:
      CPD_FLOW_BROKERS: kafka:19092
      # Passed on from your shell, if they are set there.
      CPD_FLOW_SLACK_URL: ${CPD_FLOW_SLACK_URL:-}
      CPD_FLOW_WEBHOOK_URL: ${CPD_FLOW_WEBHOOK_URL:-}
    volumes:
      - ./deploy/config.toml:/etc/cpd-flow/config.toml:ro
    stop_grace_period: 30s

  alertmanager:
    image: prom/alertmanager:v0.28.1
    command: [--config.file=/etc/alertmanager/alertmanager.yml, --storage.path=/alertmanager,
              --cluster.listen-address=]
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - alertmanager:/alertmanager
      - ./deploy/alertmanager:/etc/alertmanager:ro

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro

volumes:
  alertmanager:
  kafka:
  state:

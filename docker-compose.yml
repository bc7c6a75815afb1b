# A simulated fleet on the whole stack: docker compose up --build
# The page is at http://127.0.0.1:8000, Grafana at :3000, Prometheus at :9090 and Kafka at :9092.
# Nothing here asks for a login, so every port is published on loopback only.
name: rulstream

x-rulstream: &rulstream
  build:
    context: .
    dockerfile: deploy/Dockerfile
  environment:
    RULSTREAM_BROKERS: kafka:19092
  volumes:
    - data:/data
    - cache:/cache
  tmpfs: [/tmp]
  read_only: true
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 2m

  topics:
    <<: *rulstream
    command: [topics, create]
    depends_on:
      kafka: {condition: service_healthy}

  history:
    <<: *rulstream
    command: [simulate, mixed, --out, history.csv]
    depends_on:
      topics: {condition: service_completed_successfully}

  fit:
    <<: *rulstream
    command: [fit, history.csv, --config, history.settings.toml, --name, demo-mixed, --model, linear, --out, fleet]
    depends_on:
      history: {condition: service_completed_successfully}

  worker:
    <<: *rulstream
    command: [worker, --fleet, fleet, --metrics-host, 0.0.0.0, --metrics-port, "9464", --log-format, json,
              --unit-gauges, "10", --silent-after, "120"]
    restart: unless-stopped
    stop_grace_period: 30s
    deploy:
      replicas: 2
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9464/readyz')"]
      start_period: 2m
    depends_on:
      fit: {condition: service_completed_successfully}

  simulator:
    <<: *rulstream
    command: [demo, --scenario, mixed, --publish-only, --brokers, "kafka:19092", --prefix, rulstream]
    restart: unless-stopped
    depends_on:
      fit: {condition: service_completed_successfully}

  page:
    <<: *rulstream
    command: [dashboard, --host, 0.0.0.0, --port, "8000", --no-auth, --stale-after, "120"]
    restart: unless-stopped
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz')"]
      start_period: 2m
    depends_on:
      topics: {condition: service_completed_successfully}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rulstream.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]

volumes:
  kafka:
  data:
  cache:

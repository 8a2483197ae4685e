# A daemon, two emulated agents, Prometheus and Grafana:
#   docker compose -f deploy/compose.yaml up --build
# Then open http://127.0.0.1:3000. Set COMPOSE_PROFILES=mqtt to add a broker; see docs/deploying.md.
name: freshslot

x-confined: &confined
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging: {driver: local}

x-freshslot: &freshslot
  <<: *confined
  build:
    context: ..
    dockerfile: deploy/docker/Dockerfile
  read_only: true
  tmpfs: [/tmp]

x-cell: &cell
  <<: *freshslot
  init: true
  networks: [cell]
  depends_on:
    keys: {condition: service_completed_successfully}

services:
  # Runs once. It is root only to hand each secret to the image's user.
  keys:
    <<: *freshslot
    restart: "no"
    user: "0:0"
    cap_add: [CHOWN]
    network_mode: none
    entrypoint: [sh, /config/make-keys.sh, /keys, "10001:10001"]
    command: ["hall=pump,tank", "yard=gate", "bridge="]
    volumes:
      - ./docker:/config:ro
      - station-keys:/keys/station
      - hall-keys:/keys/hall
      - yard-keys:/keys/yard
      - bridge-keys:/keys/bridge

  daemon:
    <<: *cell
    command:
      - run
      - /config/cell.toml
      - --policy=adaptive
      - --bind=tcp://0.0.0.0:7450
      - --feed=tcp://0.0.0.0:7451
      - --metrics=0.0.0.0:7452
      - --key=/keys/station.key_secret
      - --allow=/keys/allow.toml
      - --checkpoint=/var/lib/freshslot/cell.ckpt
      - --log=/var/lib/freshslot/cell.log
    volumes:
      - ./docker:/config:ro
      - station-keys:/keys:ro
      - state:/var/lib/freshslot
    healthcheck:
      test: [CMD, python, -c, "import http.client as h; c = h.HTTPConnection('127.0.0.1:7452'); c.request('GET', '/health'); assert c.getresponse().status == 200"]
      start_period: 3m

  agent-hall:
    <<: *cell
    command:
      - agent
      - /config/cell.toml
      - --connect=tcp://daemon:7450
      - --source=pump
      - --source=tank
      - --key=/keys/agent.key_secret
      - --station-key=/keys/station.key
    volumes:
      - ./docker:/config:ro
      - hall-keys:/keys:ro

  agent-yard:
    <<: *cell
    command:
      - agent
      - /config/cell.toml
      - --connect=tcp://daemon:7450
      - --source=gate
      - --key=/keys/agent.key_secret
      - --station-key=/keys/station.key
    volumes:
      - ./docker:/config:ro
      - yard-keys:/keys:ro
    environment:
      # With the broker, `gate` sends the readings that are published there.
      FRESHSLOT_MQTT: "${COMPOSE_PROFILES:+broker:1883}"

  broker:
    <<: *confined
    profiles: [mqtt]
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    read_only: true
    networks: [cell, sensors]
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./docker/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

  bridge:
    <<: *cell
    profiles: [mqtt]
    command:
      - mqtt
      - --broker=broker:1883
      - --feed=tcp://daemon:7451
      - --key=/keys/agent.key_secret
      - --station-key=/keys/station.key
    volumes:
      - bridge-keys:/keys:ro

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
    read_only: true
    networks: [cell, monitoring]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - metrics:/prometheus

  # View-only, and with no account, so that there is no default password to leave in place.
  grafana:
    <<: *confined
    image: grafana/grafana:11.6.5
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/freshslot.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    networks: [monitoring]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

networks:
  cell: {internal: true}
  monitoring: {}
  sensors: {}

volumes:
  station-keys: {}
  hall-keys: {}
  yard-keys: {}
  bridge-keys: {}
  state: {}
  metrics: {}

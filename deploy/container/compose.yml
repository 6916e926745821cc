# An IRC gateway, Prometheus and Grafana. Multicast needs the host's network, so each listens on loopback alone.
#   GRAFANA_PASSWORD=... docker compose -f deploy/container/compose.yml up
name: tersecast

x-common: &common
  network_mode: host
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  irc:
    <<: *common
    build: { context: ../.., dockerfile: deploy/container/Dockerfile }
    command: irc --config /etc/tersecast/tersecast.toml --store /var/lib/tersecast --metrics 127.0.0.1:9467
    read_only: true
    volumes:
      - ../config:/etc/tersecast:ro
      - store:/var/lib/tersecast

  prometheus:
    <<: *common
    image: prom/prometheus:v2.53.0
    command: --config.file=/etc/prometheus/prometheus.yml --storage.tsdb.path=/prometheus --web.listen-address=127.0.0.1:9090
    volumes:
      - ../prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/targets.yml:/etc/prometheus/targets.yml:ro
      - ../../dashboards/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    <<: *common
    image: grafana/grafana:11.1.0
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for the user admin}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ../grafana:/etc/grafana/provisioning:ro
      - ../../dashboards:/usr/share/tersecast/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  store:
  prometheus:
  grafana:

# docker compose up -d                           one daemon on SQLite, at tcp://127.0.0.1:5577 and http://127.0.0.1:8080
# docker compose --profile postgres up -d a b    two daemons on PostgreSQL, at ports 5581 and 5582, and 8081 and 8082
# docker compose cp keys:/keys/admin.key .       the key that clients need
# docker compose exec kbd kbd token admin        a token for HTTP

x-daemon: &daemon
  build: .
  # Keys are still required. --insecure waives TLS, since the ports are published on the host's loopback only.
  command: ["kbd", "serve", "--keys", "/keys", "--http", "0.0.0.0:8080", "--insecure"]
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 15s
  healthcheck:
    test: ["CMD", "kbd", "status", "--key-file", "/keys/health.key"]
    interval: 15s
    timeout: 10s
    start_period: 30s

x-on-postgres: &on-postgres
  <<: *daemon
  profiles: [postgres]
  environment:
    KBD_DB: postgresql://kbd@postgres:5432/kbd
    PGPASSWORD: ${KBD_POSTGRES_PASSWORD:-kbd}
  volumes: ["keys:/keys"]
  depends_on:
    keys: {condition: service_completed_successfully}
    postgres: {condition: service_healthy}

services:
  keys:
    build: .
    command:
      - sh
      - -c
      - kbd keygen admin --grant admin --if-missing && kbd keygen health --grant read:default --if-missing
    volumes: ["keys:/keys"]

  kbd:
    <<: *daemon
    ports: ["127.0.0.1:5577:5577", "127.0.0.1:8080:8080"]
    volumes: ["data:/data", "keys:/keys"]
    depends_on:
      keys: {condition: service_completed_successfully}

  a:
    <<: *on-postgres
    ports: ["127.0.0.1:5581:5577", "127.0.0.1:8081:8080"]

  b:
    <<: *on-postgres
    ports: ["127.0.0.1:5582:5577", "127.0.0.1:8082:8080"]

  # Its port is not published. Set KBD_POSTGRES_PASSWORD before the first start all the same.
  postgres:
    image: postgres:16
    profiles: [postgres]
    restart: unless-stopped
    environment:
      POSTGRES_USER: kbd
      POSTGRES_PASSWORD: ${KBD_POSTGRES_PASSWORD:-kbd}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "kbd"]
      interval: 5s

volumes:
  data:
  keys:
  postgres:

# Two replicas behind nginx, and a simulated plant that they control:
#   COLDLOOP_TOKEN=secret docker compose up --exit-code-from plant
x-locked-down: &locked-down
  read_only: true
  tmpfs: ["/tmp:exec"]  # compiled equations and unpacked FMUs are loaded from there
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-coldloop: &coldloop
  <<: *locked-down
  build: .
  init: true
  environment:
    COLDLOOP_TOKEN: ${COLDLOOP_TOKEN:?set COLDLOOP_TOKEN to a secret}

x-replica: &replica
  <<: *coldloop
  command: ["coldloop", "serve", "--host", "0.0.0.0", "--port", "8000"]
  restart: unless-stopped
  healthcheck:
    test: ["CMD", "python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/health', timeout=2)"]
    interval: 5s
    start_period: 60s

services:
  service-a: *replica
  service-b: *replica

  proxy:
    <<: *locked-down
    image: nginx:1.28-alpine
    user: "101:101"
    entrypoint: ["nginx", "-e", "stderr", "-c", "/etc/coldloop/nginx.conf", "-g", "daemon off;"]
    volumes: ["./deploy/nginx.conf:/etc/coldloop/nginx.conf:ro"]
    ports: ["127.0.0.1:8000:8080"]
    restart: unless-stopped
    depends_on:
      service-a: {condition: service_healthy}
      service-b: {condition: service_healthy}
    healthcheck:
      test: ["CMD", "wget", "-Y", "off", "-q", "-O", "/dev/null", "http://127.0.0.1:8080/health"]
      interval: 5s

  plant:
    <<: *coldloop
    command:
      - sh
      - -c
      - >-
        coldloop export smb --native -o /tmp/plant.fmu &&
        coldloop loop --fmu /tmp/plant.fmu --url http://proxy:8080 --cooling-w 600 --minutes 30
        --set compressor_speed_hz=38 --set charge_kg=0.377 --out /tmp/run
    depends_on:
      proxy: {condition: service_healthy}

services:
  service:
    build: .
    command: ["coldloop", "serve", "--host", "0.0.0.0", "--port", "8000"]
    environment:
      COLDLOOP_TOKEN: ${COLDLOOP_TOKEN:?set COLDLOOP_TOKEN to a secret}
    ports: ["127.0.0.1:8000:8000"]
    read_only: true
    tmpfs: ["/tmp:exec"]
    restart: unless-stopped

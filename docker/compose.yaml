# A lab on MySQL, with a worker and the web pages. docs/shared-lab.md says how to start it.
name: ethobase

x-ethobase: &ethobase
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  environment: &environment
    ETHOBASE_PASSWORD: ${ETHOBASE_PASSWORD:?set it in docker/.env}
    TZ: ${TZ:?set the time zone of the lab in docker/.env}
  volumes:
    - lab:/lab
    - ${STORE_FOLDER:-store}:/store
    - ${DATA_FOLDER:?set the folder of recordings in docker/.env}:/data:ro

services:
  database:
    image: mysql:8.4
    restart: unless-stopped
    environment:
      MYSQL_ROOT_HOST: localhost
      MYSQL_ROOT_PASSWORD: ${MYSQL_ROOT_PASSWORD:?set it in docker/.env}
      MYSQL_USER: ethobase
      MYSQL_PASSWORD: ${ETHOBASE_PASSWORD:?set it in docker/.env}
    volumes:
      - database:/var/lib/mysql
      - ./grants.sql:/docker-entrypoint-initdb.d/grants.sql:ro
    ports:
      - 127.0.0.1:3306:3306
    healthcheck:
      # Over TCP, which the server opens only once its first set-up is done.
      test:
        - CMD-SHELL
        - MYSQL_PWD="$$MYSQL_PASSWORD" mysql -h 127.0.0.1 -P 3306 -u "$$MYSQL_USER" -e "SELECT 1"
      interval: 10s
      start_period: 3m

  setup:
    <<: *ethobase
    command: [set-up-lab, "mysql://ethobase@database:3306/lab", /store, /data]
    depends_on:
      database: {condition: service_healthy}

  worker:
    <<: *ethobase
    command: [keep-populating, "${PAUSE_S:-300}", --workers, "${WORKERS:-1}"]
    restart: unless-stopped
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      # Listing the views opens the database and the store.
      test: [CMD, ethobase, query]
      interval: 1m
      timeout: 1m

  pages:
    <<: *ethobase
    # Every address of the container, or the published port could not reach it.
    command: [ethobase, serve, --host, 0.0.0.0, --port, "8750"]
    restart: unless-stopped
    environment:
      <<: *environment
      ETHOBASE_TOKEN: ${ETHOBASE_TOKEN:?set it in docker/.env}
    ports:
      - 127.0.0.1:8750:8750
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, check-pages, "8750"]
      interval: 30s
      timeout: 1m
      start_period: 1m

volumes:
  database:
  lab:
  store:

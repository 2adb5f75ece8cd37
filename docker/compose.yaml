# Neo4j with gramsim's plugin on port 7687, and gramsim in front of it on port 7688. From this folder:
#   export NEO4J_PASSWORD=...        (at least 8 characters)
#   docker compose run --rm example  (optional: fills the empty database with the example graph)
#   docker compose up --detach
#   cypher-shell -a neo4j://localhost:7688 -u neo4j 'CALL gramsim.status()'
#   docker compose down --volumes
services:
  # Puts the jar where Neo4j finds it, and ends.
  plugin:
    build:
      context: ..
      dockerfile: docker/Dockerfile
      target: plugin
    volumes:
      - plugins:/plugins

  neo4j:
    image: neo4j:5.26-community
    environment:
      NEO4J_AUTH: neo4j/${NEO4J_PASSWORD:?set NEO4J_PASSWORD}
      NEO4J_dbms_usage__report_enabled: "false"
    ports:
      - 127.0.0.1:7474:7474
      - 127.0.0.1:7687:7687
    volumes:
      - database:/data
      - plugins:/plugins
    depends_on:
      plugin:
        condition: service_completed_successfully
    healthcheck:
      test: [CMD, wget, --quiet, --output-document=/dev/null, "http://localhost:7474"]
      interval: 3s
      retries: 40

  gramsim: &gramsim
    build:
      context: ..
      dockerfile: docker/Dockerfile
    profiles: [tools]
    environment:
      NEO4J_URI: bolt://neo4j:7687
      NEO4J_USERNAME: neo4j
      NEO4J_PASSWORD: ${NEO4J_PASSWORD:?set NEO4J_PASSWORD}
    volumes:
      - stores:/data
    depends_on:
      neo4j:
        condition: service_healthy

  # Relays until its first pull is done, and follows every write from then on.
  server:
    <<: *gramsim
    profiles: []
    command: [serve, "bolt://neo4j:7687", -o, served.gram, --host, 0.0.0.0]
    ports:
      - 127.0.0.1:7688:7688
    stop_grace_period: 40s
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 7688))"]
      interval: 10s
      start_period: 1m

  # Fills the empty database, takes a snapshot of it, writes matches back, and refreshes the snapshot.
  example:
    <<: *gramsim
    entrypoint: [sh, -exc]
    command:
      - |
        gramsim build /opt/gramsim/examples/social -o social.gram
        gramsim export social.gram -o "$$NEO4J_URI"
        gramsim build "$$NEO4J_URI" -o live.gram
        gramsim write live.gram 'MATCH (p:Person)-[:LIKES]->(:Post)-[:HAS_TAG]->(:Tag {name: "Mozart"}) SET p:Fan'
        gramsim refresh live.gram
        gramsim query live.gram 'MATCH (p:Fan) RETURN p.name ORDER BY p.name'

volumes:
  database:
  plugins:
  stores:

# A consortium of four members on one machine, each at its own address. docs/containers.md shows its use.
name: tracedoor

x-container: &container
  image: localhost/tracedoor
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # A core dump would hold the keys.
  ulimits: { core: 0, nofile: 65536 }

x-member: &member
  <<: *container
  # A node that an amendment has removed exits with 0, and stays stopped.
  restart: on-failure
  depends_on:
    plan: { condition: service_completed_successfully }
  healthcheck:
    test: [CMD, tracedoor, status, --check]
    interval: 15s
    timeout: 40s
    start_period: 60s

services:
  plan:
    <<: *container
    command:
      - sh
      - -c
      - >-
        test -e plan.toml || tracedoor ceremony plan --out plan.toml
        --member north=172.30.74.11:7400,ca,tracer
        --member south=172.30.74.12:7400,tgc,tracer
        --member east=172.30.74.13:7400,tgc,tracer,cs
        --member west=172.30.74.14:7400,tgc,cs
    volumes: ["files:/srv/tracedoor"]
    network_mode: none

  north:
    <<: *member
    command: [found-and-run, north]
    volumes: ["north:/var/lib/tracedoor", "files:/srv/tracedoor"]
    networks: { consortium: { ipv4_address: 172.30.74.11 } }
  south:
    <<: *member
    command: [found-and-run, south]
    volumes: ["south:/var/lib/tracedoor", "files:/srv/tracedoor"]
    networks: { consortium: { ipv4_address: 172.30.74.12 } }
  east:
    <<: *member
    command: [found-and-run, east]
    volumes: ["east:/var/lib/tracedoor", "files:/srv/tracedoor"]
    networks: { consortium: { ipv4_address: 172.30.74.13 } }
  west:
    <<: *member
    command: [found-and-run, west]
    volumes: ["west:/var/lib/tracedoor", "files:/srv/tracedoor"]
    networks: { consortium: { ipv4_address: 172.30.74.14 } }

  # For owners and users, whose homes are folders in this volume.
  client:
    <<: *container
    profiles: [client]
    entrypoint: [tracedoor]
    volumes: ["clients:/var/lib/tracedoor", "files:/srv/tracedoor"]
    networks: [consortium]

networks:
  consortium:
    internal: true
    ipam:
      config: [{ subnet: 172.30.74.0/24, ip_range: 172.30.74.128/25 }]

volumes:
  north:
  south:
  east:
  west:
  clients:
  files:

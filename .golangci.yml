version: "2"

run:
  build-tags: [interop, bench]

linters:
  default: standard
  enable: [depguard, errorlint, misspell, unconvert, revive, nolintlint]
  settings:
    staticcheck:
      # ST1005: error texts are Redis's, capitals and full stops included.
      checks: [all, -ST1005, -QF1001, -QF1008]
    revive:
      rules:
        - name: exported
          arguments: [disableStutteringCheck]
        - name: indent-error-flow
        - name: receiver-naming
    errcheck:
      # A terminal that cannot be written to has nobody to tell.
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    depguard:
      # Imports run one way: engine, snapshot, fsm, raftnode, api, cmd.
      rules:
        engine:
          files: ["${base-path}/engine/**"]
          list-mode: lax
          allow: [github.com/redoubt-kv/redoubt/engine]
          deny:
            - {pkg: github.com/redoubt-kv/redoubt, desc: engine imports nothing else of ours}
            - {pkg: github.com/hashicorp, desc: engine knows nothing of Raft}
        engine-is-pure:
          files: ["${base-path}/engine/**", "!$test", "!${base-path}/engine/enginetest/**"]
          list-mode: lax
          deny:
            - {pkg: net, desc: engine has no sockets}
            - {pkg: os, desc: engine has no disk}
            - {pkg: time, desc: engine has no clock}
            - {pkg: crypto/rand, desc: engine is deterministic}
        # Inside engine: the basics, leasetable, keyspace, its users, core, the command families.
        engine-basics:
          files:
            - ${base-path}/engine/internal/codec/**
            - ${base-path}/engine/internal/cost/**
            - ${base-path}/engine/internal/keyword/**
            - ${base-path}/engine/internal/nocopy/**
            - ${base-path}/engine/internal/quota/**
            - ${base-path}/engine/internal/timers/**
          list-mode: lax
          allow:
            - github.com/redoubt-kv/redoubt/engine/rdb
            - github.com/redoubt-kv/redoubt/engine/internal/btree
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/engine, desc: the basics know no part of the state}
        engine-leasetable:
          files:
            - ${base-path}/engine/internal/leasetable/**
          list-mode: lax
          allow:
            - github.com/redoubt-kv/redoubt/engine/rdb
            - github.com/redoubt-kv/redoubt/engine/internal/btree
            - github.com/redoubt-kv/redoubt/engine/internal/cost
            - github.com/redoubt-kv/redoubt/engine/internal/nocopy
            - github.com/redoubt-kv/redoubt/engine/internal/timers
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/engine, desc: leasetable is below keyspace}
        engine-keyspace:
          files:
            - ${base-path}/engine/internal/keyspace/**
          list-mode: lax
          allow:
            - github.com/redoubt-kv/redoubt/engine/rdb
            - github.com/redoubt-kv/redoubt/engine/internal/cost
            - github.com/redoubt-kv/redoubt/engine/internal/dict
            - github.com/redoubt-kv/redoubt/engine/internal/leasetable
            - github.com/redoubt-kv/redoubt/engine/internal/nocopy
            - github.com/redoubt-kv/redoubt/engine/internal/timers
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/engine, desc: keyspace is below clients and core}
        engine-beside-keyspace:
          files:
            - ${base-path}/engine/internal/clients/**
            - ${base-path}/engine/internal/counter/**
            - ${base-path}/engine/internal/eviction/**
            - ${base-path}/engine/internal/outbox/**
            - ${base-path}/engine/internal/touchlog/**
          list-mode: lax
          allow:
            - github.com/redoubt-kv/redoubt/engine/rdb
            - github.com/redoubt-kv/redoubt/engine/internal/btree
            - github.com/redoubt-kv/redoubt/engine/internal/codec
            - github.com/redoubt-kv/redoubt/engine/internal/cost
            - github.com/redoubt-kv/redoubt/engine/internal/keyspace
            - github.com/redoubt-kv/redoubt/engine/internal/nocopy
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/engine, desc: these know neither core nor each other}
        engine-core:
          files:
            - ${base-path}/engine/internal/core/**
          list-mode: lax
          allow:
            - github.com/redoubt-kv/redoubt/engine/rdb
            - github.com/redoubt-kv/redoubt/engine/resp
            - github.com/redoubt-kv/redoubt/engine/slot
            - github.com/redoubt-kv/redoubt/engine/internal/clients
            - github.com/redoubt-kv/redoubt/engine/internal/codec
            - github.com/redoubt-kv/redoubt/engine/internal/cost
            - github.com/redoubt-kv/redoubt/engine/internal/counter
            - github.com/redoubt-kv/redoubt/engine/internal/dict
            - github.com/redoubt-kv/redoubt/engine/internal/eviction
            - github.com/redoubt-kv/redoubt/engine/internal/glob
            - github.com/redoubt-kv/redoubt/engine/internal/keyspace
            - github.com/redoubt-kv/redoubt/engine/internal/keyword
            - github.com/redoubt-kv/redoubt/engine/internal/leasetable
            - github.com/redoubt-kv/redoubt/engine/internal/nocopy
            - github.com/redoubt-kv/redoubt/engine/internal/num
            - github.com/redoubt-kv/redoubt/engine/internal/outbox
            - github.com/redoubt-kv/redoubt/engine/internal/quota
            - github.com/redoubt-kv/redoubt/engine/internal/timers
            - github.com/redoubt-kv/redoubt/engine/internal/touchlog
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/engine, desc: core knows no command family}
        snapshot:
          files: ["${base-path}/snapshot/**"]
          list-mode: lax
          allow:
            - github.com/redoubt-kv/redoubt/engine
            - github.com/redoubt-kv/redoubt/snapshot
          deny:
            - {pkg: github.com/redoubt-kv/redoubt, desc: snapshot imports only engine}
        fsm:
          files: ["${base-path}/fsm/**"]
          list-mode: lax
          allow:
            - github.com/redoubt-kv/redoubt/engine
            - github.com/redoubt-kv/redoubt/snapshot
            - github.com/redoubt-kv/redoubt/fsm
          deny:
            - {pkg: github.com/redoubt-kv/redoubt, desc: fsm imports only engine and snapshot}
        raftnode:
          files: ["${base-path}/raftnode/**"]
          list-mode: lax
          allow:
            - github.com/redoubt-kv/redoubt/engine/slot
            - github.com/redoubt-kv/redoubt/fsm
            - github.com/redoubt-kv/redoubt/raftnode
          deny:
            - {pkg: github.com/redoubt-kv/redoubt, desc: raftnode imports only fsm and slots}
        raft-is-internal:
          files: ["$all", "!${base-path}/raftnode/internal/**"]
          list-mode: lax
          deny:
            - {pkg: github.com/hashicorp/raft, desc: only raftnode/internal imports hashicorp/raft}
        # Inside raftnode, imports run down the list in its package comment.
        raftnode-internal:
          files: ["${base-path}/raftnode/internal/**"]
          list-mode: lax
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/raftnode$, desc: the facade is above its parts}
        raftnode-parts:
          files:
            - "${base-path}/raftnode/internal/membership/**"
            - "${base-path}/raftnode/internal/election/**"
            - "${base-path}/raftnode/internal/audit/**"
            - "${base-path}/raftnode/internal/offline/**"
          list-mode: lax
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/group, desc: only group connects these parts}
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/membership, desc: only group connects these parts}
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/election, desc: only group connects these parts}
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/audit, desc: only group connects these parts}
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/offline, desc: only group connects these parts}
        raftnode-host:
          files:
            - "${base-path}/raftnode/internal/host/**"
            - "${base-path}/raftnode/internal/quorum/**"
          list-mode: lax
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/group, desc: host and quorum know no group}
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/membership, desc: host and quorum know no group}
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/election, desc: host and quorum know no group}
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/audit, desc: host and quorum know no group}
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/offline, desc: host and quorum know no group}
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/host, desc: host and quorum know no group}
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal/quorum, desc: host and quorum know no group}
        raftnode-consensus:
          files:
            - "${base-path}/raftnode/internal/consensus/**"
            - "${base-path}/raftnode/internal/survey/**"
          list-mode: lax
          allow:
            - github.com/redoubt-kv/redoubt/raftnode/internal/transport
            - github.com/redoubt-kv/redoubt/raftnode/internal/store
            - github.com/redoubt-kv/redoubt/raftnode/internal/roster
            - github.com/redoubt-kv/redoubt/raftnode/internal/peer
            - github.com/redoubt-kv/redoubt/raftnode/internal/timing
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal, desc: consensus and survey are below host and the parts of a group}
        raftnode-base:
          files:
            - "${base-path}/raftnode/internal/transport/**"
            - "${base-path}/raftnode/internal/store/**"
            - "${base-path}/raftnode/internal/roster/**"
            - "${base-path}/raftnode/internal/peer/**"
            - "${base-path}/raftnode/internal/seglog/**"
            - "${base-path}/raftnode/internal/timing/**"
            - "${base-path}/raftnode/internal/vfs/**"
            - "${base-path}/raftnode/internal/waitlock/**"
            - "${base-path}/raftnode/internal/raftlog/**"
          list-mode: lax
          allow:
            - github.com/redoubt-kv/redoubt/raftnode/internal/store
            - github.com/redoubt-kv/redoubt/raftnode/internal/roster
            - github.com/redoubt-kv/redoubt/raftnode/internal/peer
            - github.com/redoubt-kv/redoubt/raftnode/internal/seglog
            - github.com/redoubt-kv/redoubt/raftnode/internal/vfs
            - github.com/redoubt-kv/redoubt/raftnode/internal/waitlock
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/raftnode/internal, desc: "messages, files and time are below all else"}
        api:
          files: ["${base-path}/api/**"]
          list-mode: lax
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/cmd, desc: api is below cmd}
            - {pkg: github.com/redoubt-kv/redoubt/integration, desc: api is below integration}
        api-backend:
          files:
            - "${base-path}/api/internal/**"
            - "!${base-path}/api/internal/backend/**"
            - "!${base-path}/api/internal/admin/**"
            - "!${base-path}/api/internal/cluster/**"
            - "!${base-path}/api/internal/sentinel/**"
          list-mode: lax
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/raftnode$, desc: a connection reaches the data only through backend.Backend}
        api-parts:
          files:
            - "${base-path}/api/internal/**"
            - "!${base-path}/api/internal/admin/**"
            - "!${base-path}/api/internal/cluster/**"
            - "!${base-path}/api/internal/fanout/**"
            - "!${base-path}/api/internal/sentinel/**"
          list-mode: lax
          deny:
            - {pkg: github.com/redoubt-kv/redoubt/api/internal/conn, desc: only handlers see a Conn; other goroutines get a clients.Client}
        client:
          files: ["${base-path}/api/client/**"]
          list-mode: lax
          allow: [github.com/redoubt-kv/redoubt/api/client]
          deny:
            - {pkg: github.com/redoubt-kv/redoubt, desc: the client imports nothing else of ours}

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

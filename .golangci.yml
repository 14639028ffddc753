version: "2"

run:
  timeout: 10m

linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - gochecknoinits
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    misspell:
      locale: UK
      mode: restricted # comments only: protocols and libraries keep their own spelling
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      # cmd -> server -> roles -> client -> leaves. Tests may assemble what they like.
      rules:
        server:
          files: ["${base-path}/server/**", "!$test"]
          deny:
            - { pkg: github.com/gleaner-grid/gleaner/cmd, desc: imports run downward only }
        roles:
          files: ["${base-path}/pi/**", "${base-path}/dtp/**", "${base-path}/benefactor/**", "${base-path}/metadata/**", "${base-path}/durable/**", "${base-path}/provision/**", "!$test"]
          deny:
            - { pkg: github.com/gleaner-grid/gleaner/cmd, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/server, desc: imports run downward only }
        client:
          files: ["${base-path}/client/**", "!$test"]
          deny:
            - { pkg: github.com/gleaner-grid/gleaner/cmd, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/server, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/pi, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/dtp, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/benefactor, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/metadata, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/durable, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/provision, desc: imports run downward only }
        leaves:
          files: ["${base-path}/internal/**", "!$test"]
          deny:
            - { pkg: github.com/gleaner-grid/gleaner/cmd, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/server, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/pi, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/dtp, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/benefactor, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/metadata, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/durable, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/provision, desc: imports run downward only }
            - { pkg: github.com/gleaner-grid/gleaner/client, desc: imports run downward only }
  exclusions:
    generated: strict
    presets:
      - std-error-handling
    rules:
      # An interface's comment is the contract; its implementations need not repeat it.
      - linters: [revive]
        text: "^exported: exported method"

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/gleaner-grid/gleaner

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

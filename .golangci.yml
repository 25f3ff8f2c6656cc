version: "2"

run:
  allow-parallel-runners: true
  build-tags: [vm]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable:
    - gofmt

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - misspell # no locale, so both British and American spellings pass
    - nolintlint
    - revive
    - unconvert
    - unparam

  settings:
    nolintlint:
      require-explanation: true
      require-specific: true

    # Imports run one way: cmd, control, dataplane, then lpm and ringbuf.
    depguard:
      rules:
        libraries:
          files: ["${base-path}/lpm/**", "${base-path}/ringbuf/**", "${base-path}/internal/**"]
          deny:
            - { pkg: cairn/cmd, desc: imports run one way }
            - { pkg: cairn/control, desc: imports run one way }
            - { pkg: cairn/dataplane, desc: imports run one way }
        lpm:
          files: ["${base-path}/lpm/**"]
          deny:
            - { pkg: cairn/ringbuf, desc: lpm is pure data structures }
        ringbuf:
          files: ["${base-path}/ringbuf/**"]
          deny:
            - { pkg: cairn/lpm, desc: ringbuf knows nothing of IP }
        dataplane:
          files: ["${base-path}/dataplane/**"]
          deny:
            - { pkg: cairn/cmd, desc: imports run one way }
            - { pkg: cairn/control, desc: imports run one way }
            - { pkg: github.com/osrg/gobgp, desc: BGP belongs to the control plane }
        fast-path:
          # Tests may use netlink to arrange their labs.
          files: ["${base-path}/dataplane/**", "${base-path}/lpm/**", "${base-path}/ringbuf/**", "!$test"]
          deny:
            - { pkg: github.com/vishvananda/netlink, desc: netlink belongs to the control plane }
        control:
          files: ["${base-path}/control/**"]
          deny:
            - { pkg: cairn/cmd, desc: imports run one way }

  exclusions:
    rules:
      - linters: [errcheck]
        text: 'Error return value of `(.*\.Close|fmt\.Fprint(f|ln)?)` is not checked'

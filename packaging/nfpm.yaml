# scripts/package runs nfpm on this, beside a tree that scripts/install made.
name: cairn
arch: ${ARCH}
version: ${DEBIAN_VERSION}
version_schema: none
section: net
priority: optional
maintainer: Cairn maintainers <maintainers@cairn.invalid>
description: |-
  overlay router on AF_XDP
  Cairn forwards IPv4 and IPv6 in user space, and learns its tables from BGP,
  the kernel and a configuration file. It is also an IRON/AERO Relay and an ILA
  gateway.
depends: [passwd]
recommends: [ethtool, iproute2]
contents:
  - { src: root/usr, dst: /usr, type: tree }
  - src: root/etc/cairn/cairn.toml
    dst: /etc/cairn/cairn.toml
    type: config|noreplace
    file_info: { mode: 0640 }
scripts:
  postinstall: packaging/postinst
  preremove: packaging/prerm
  postremove: packaging/postrm

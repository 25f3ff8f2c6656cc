package demo

// The gateway's file has no mapping: it learns both from BGP.
const gatewayConfig = `
[dataplane]
interfaces = ["wan0", "core0"]

[[route]]
prefix = "2001:db8:a::/48"  # every locator
via = ["2001:db8:f::2"]

[overlay]
role = "relay"
locators = ["192.0.2.1"]
prefixes = ["203.0.113.0/24"]

[[ila.domain]]
sir = "2001:db8:5::/64"
checksum = "neutral-map"

[bgp]
asn = 64500
router_id = "192.0.2.1"

[[bgp.neighbor]]
address = "192.0.2.3"
asn = 64502
kind = "server"

[[bgp.neighbor]]
address = "2001:db8:f::2"
asn = 64501
kind = "ila"
`

const serverConfig = `
[dataplane]
interfaces = ["core0"]

[overlay]
role = "server"
locators = ["192.0.2.3"]
prefixes = ["203.0.113.0/24"]

[bgp]
asn = 64502
router_id = "192.0.2.3"

[[bgp.neighbor]]
address = "192.0.2.1"
asn = 64500
kind = "relay"
`

// The Client's file has no prefix: the Server delegates one to whoever knows the secret.
const clientConfig = `
[dataplane]
interfaces = ["core0", "site0"]

[overlay]
role = "client"
servers = ["192.0.2.3"]
client_id = %q
secret = %q

[[overlay.link]]
interface = "core0"
`

const edgeConfig = `
[dataplane]
interfaces = ["core0", "task0"]

[[ila.domain]]
sir = "2001:db8:5::/64"
checksum = "neutral-map"
locators = ["2001:db8:a:2::/64"]
`

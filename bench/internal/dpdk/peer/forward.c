/*
 * A forwarding loop in the manner of l3fwd: check a burst, look it up in bulk,
 * rewrite it, and send it port by port. It makes the checks that Cairn makes of
 * an ordinary packet, and drops whatever fails one. Little-endian only.
 */
#include <string.h>

#include <rte_branch_prediction.h>
#include <rte_byteorder.h>
#include <rte_common.h>
#include <rte_prefetch.h>

#include "peer.h"

enum { ETHERNET = 14, IPV4 = 20, IPV6 = 40, AHEAD = 4 };

struct hop hops[MAX_HOPS];

/* Not static, so that the compiler cannot do away with the counting. */
struct {
	uint64_t rx_packets, rx_bytes, tx_packets, tx_bytes, dropped;
} counters[PORTS];

/* suspect marks the first bytes of addresses that need a closer look. */
static const uint8_t suspect4[256] = { [0] = 1, [127] = 1, [169] = 1, [224 ... 255] = 1 };
static const uint8_t suspect6[256] = { [0] = 1, [0xfe] = 1, [0xff] = 1 };

static inline uint16_t load16(const uint8_t *p) { uint16_t v; memcpy(&v, p, 2); return v; }
static inline uint32_t load32(const uint8_t *p) { uint32_t v; memcpy(&v, p, 4); return v; }

static bool martian4(const uint8_t *a)
{
	return suspect4[a[0]] && (a[0] != 169 || a[1] == 254);
}

static bool martian6(const uint8_t *a)
{
	return suspect6[a[0]] && (a[0] != 0xfe || (a[1] & 0xc0) == 0x80);
}

/* check4 and check6 return a sound packet's length with its Ethernet header, or 0. */
static inline unsigned check4(const uint8_t *frame, unsigned len)
{
	const uint8_t *ip = frame + ETHERNET;
	unsigned size = rte_be_to_cpu_16(load16(ip + 2));
	uint64_t sum = (uint64_t)load32(ip) + load32(ip + 4) + load32(ip + 8) + load32(ip + 12) + load32(ip + 16);
	if (unlikely((load32(frame + 12) & 0xffffff) != 0x450008 || size < IPV4 || size + ETHERNET > len ||
		     ip[8] <= 1 || sum % 0xffff != 0))
		return 0;
	if (unlikely(suspect4[ip[12]] | suspect4[ip[16]]) && (martian4(ip + 12) || martian4(ip + 16)))
		return 0;
	return size + ETHERNET;
}

static inline unsigned check6(const uint8_t *frame, unsigned len)
{
	const uint8_t *ip = frame + ETHERNET;
	unsigned payload = rte_be_to_cpu_16(load16(ip + 4));
	if (unlikely((load32(frame + 12) & 0xf0ffff) != 0x60dd86 || payload == 0 ||
		     payload + IPV6 + ETHERNET > len || ip[7] <= 1))
		return 0;
	if (unlikely(suspect6[ip[8]] | suspect6[ip[24]]) && (martian6(ip + 8) || martian6(ip + 24)))
		return 0;
	return payload + IPV6 + ETHERNET;
}

static inline void spend_hop(uint8_t *ip, bool v6)
{
	if (v6) {
		ip[7]--;
		return;
	}
	ip[8]--;
	uint32_t sum = load16(ip + 10) + 1; /* RFC 1624, on the swapped bytes */
	uint16_t folded = sum + (sum >= 0xffff);
	memcpy(ip + 10, &folded, 2);
}

static __rte_noinline void drop(unsigned port, uint64_t addr)
{
	counters[port].dropped++;
	frame_free(addr);
}

static inline uint64_t total_length(const struct desc *descs, unsigned n)
{
	uint32_t bytes = 0;
	for (unsigned i = 0; i < n; i++)
		bytes += descs[i].len;
	return bytes;
}

static __rte_always_inline void forward(unsigned in, struct desc *descs, unsigned n, bool v6, bool prefetch)
{
	uint32_t dst4[BURST] __rte_cache_aligned;
	uint8_t dst6[BURST][16] __rte_cache_aligned;
	uint64_t found[BURST] __rte_cache_aligned;
	struct desc out[PORTS][BURST];
	unsigned queued[PORTS] = { 0 }, sound = 0;
	uint8_t *mem = pool;

	counters[in].rx_packets += n;
	counters[in].rx_bytes += total_length(descs, n);
	for (unsigned i = 0; prefetch && i < AHEAD && i < n; i++)
		rte_prefetch0(mem + descs[i].addr);
	for (unsigned i = 0; i < n; i++) {
		if (prefetch && i + AHEAD < n)
			rte_prefetch0(mem + descs[i + AHEAD].addr);
		uint64_t addr = descs[i].addr;
		const uint8_t *frame = mem + addr;
		unsigned len = v6 ? check6(frame, descs[i].len) : check4(frame, descs[i].len);
		if (unlikely(len == 0)) {
			drop(in, addr);
			continue;
		}
		if (v6)
			memcpy(dst6[sound], frame + ETHERNET + 24, 16);
		else
			dst4[sound] = rte_be_to_cpu_32(load32(frame + ETHERNET + 16));
		descs[sound].addr = addr;
		descs[sound++].len = len;
	}

	if (v6)
		rte_fib6_lookup_bulk(fib6, dst6, found, sound);
	else
		rte_fib_lookup_bulk(fib4, dst4, found, sound);

	for (unsigned i = 0; i < sound; i++) {
		const struct hop *hop = &hops[found[i]];
		struct desc d = descs[i];
		unsigned port = hop->port;
		/* The hop for no route has an MTU of 0. */
		if (unlikely(d.len - ETHERNET > hop->mtu)) {
			drop(in, d.addr);
			continue;
		}
		spend_hop(mem + d.addr + ETHERNET, v6);
		memcpy(mem + d.addr, hop->macs, sizeof(hop->macs));
		out[port][queued[port]++] = d;
	}

	for (unsigned port = 0; port < PORTS; port++) {
		unsigned sent = port_transmit(port, out[port], queued[port]);
		counters[port].tx_packets += sent;
		counters[port].tx_bytes += total_length(out[port], sent);
		for (unsigned i = sent; i < queued[port]; i++)
			drop(port, out[port][i].addr);
	}
}

void forward_poll(bool prefetch)
{
	struct desc descs[BURST];
	for (unsigned port = 0; port < PORTS; port++) {
		unsigned n = port_receive(port, descs);
		if (n == 0)
			continue;
		/* Constant arguments give each combination a loop of its own. */
		if (fib6 && prefetch)
			forward(port, descs, n, true, true);
		else if (fib6)
			forward(port, descs, n, true, false);
		else if (prefetch)
			forward(port, descs, n, false, true);
		else
			forward(port, descs, n, false, false);
	}
	for (unsigned port = 0; port < PORTS; port++)
		port_flush(port);
}

/* What the three files of the DPDK peer share. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <rte_fib.h>
#include <rte_fib6.h>

enum { BURST = 64, PORTS = 2, FRAME_STRIDE = 64, MAX_HOPS = 128 };

/* The table in use. One of the two is set. It gives 0 for no route. */
extern struct rte_fib *fib4;
extern struct rte_fib6 *fib6;

struct hop {
	uint8_t macs[12];
	uint16_t mtu;
	uint16_t port;
};
extern struct hop hops[MAX_HOPS];

/* huge returns zeroed memory on transparent huge pages. */
void *huge(size_t size);

/* device.c: AF_XDP's four rings, with the device played in memory. */

struct desc {
	uint64_t addr;
	uint32_t len, options;
};
extern uint8_t *pool;

typedef void visitor(unsigned port, const uint8_t *frame, unsigned len);

void device_open(unsigned ring_size);
void device_deliver(unsigned port, const uint8_t *frames, unsigned len);
unsigned device_collect(unsigned port, visitor *visit);
unsigned port_receive(unsigned port, struct desc *descs);
unsigned port_transmit(unsigned port, const struct desc *descs, unsigned n);
void port_flush(unsigned port);
void frame_free(uint64_t addr);

/* forward.c: one round of the forwarding loop over every port. */
void forward_poll(bool prefetch);

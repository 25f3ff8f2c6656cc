/* The same rings, pool and copy as ringbuf's loopback sockets. */
#include <emmintrin.h>
#include <string.h>

#include <rte_common.h>

#include "peer.h"

enum { FRAME_SIZE = 2048, HEADROOM = 256, REFILL = 32 };

struct ring {
	uint32_t producer __rte_cache_aligned;
	uint32_t consumer __rte_cache_aligned;
};

static struct port {
	struct ring fill, rx, tx, done;
	uint64_t *fill_slots, *done_slots;
	struct desc *rx_slots, *tx_slots;
} ports[PORTS];

uint8_t *pool;
static uint64_t *free_frames; /* a stack */
static unsigned free_count, size;

#define LOAD(index) __atomic_load_n(&(index), __ATOMIC_ACQUIRE)
#define ADVANCE(index, n) __atomic_store_n(&(index), (index) + (n), __ATOMIC_RELEASE)

/* span is how many of n slots from index lie before the ring wraps. */
static inline unsigned span(uint32_t index, unsigned n)
{
	return RTE_MIN(n, size - (index & (size - 1)));
}

static inline void ring_read(void *to, const void *slots, uint32_t index, unsigned n, size_t each)
{
	unsigned first = span(index, n);
	memcpy(to, (const char *)slots + (index & (size - 1)) * each, first * each);
	if (first < n)
		memcpy((char *)to + first * each, slots, (n - first) * each);
}

static inline void ring_write(void *slots, uint32_t index, const void *from, unsigned n, size_t each)
{
	unsigned first = span(index, n);
	memcpy((char *)slots + (index & (size - 1)) * each, from, first * each);
	if (first < n)
		memcpy(slots, (const char *)from + first * each, (n - first) * each);
}

static void refill(struct port *p)
{
	unsigned n = RTE_MIN(size - (p->fill.producer - p->rx.consumer), free_count);
	if (n < REFILL)
		return;
	free_count -= n;
	ring_write(p->fill_slots, p->fill.producer, free_frames + free_count, n, sizeof(uint64_t));
	ADVANCE(p->fill.producer, n);
}

void device_open(unsigned ring_size)
{
	size = ring_size;
	free_count = PORTS * 2 * size;
	pool = huge((size_t)free_count * FRAME_SIZE);
	free_frames = huge(free_count * sizeof(uint64_t) + PORTS * size * 2 * (sizeof(uint64_t) + sizeof(struct desc)));
	for (unsigned i = 0; i < free_count; i++)
		free_frames[i] = (uint64_t)(free_count - 1 - i) * FRAME_SIZE;
	uint64_t *next = free_frames + free_count;
	for (struct port *p = ports; p < ports + PORTS; p++) {
		p->fill_slots = next;
		p->done_slots = next + size;
		p->rx_slots = (struct desc *)(next + 2 * size);
		p->tx_slots = p->rx_slots + size;
		next = (uint64_t *)(p->tx_slots + size);
		refill(p);
	}
}

/* device_deliver takes a whole burst, or nothing if it lacks the frames. */
void device_deliver(unsigned port, const uint8_t *frames, unsigned len)
{
	struct port *p = &ports[port];
	if (LOAD(p->fill.producer) - p->fill.consumer < BURST)
		return;
	/* Whole bursts never straddle the end of a ring. */
	const uint64_t *restrict fill = p->fill_slots + (p->fill.consumer & (size - 1));
	struct desc *restrict rx = p->rx_slots + (p->rx.producer & (size - 1));
	uint8_t *mem = pool;
	for (unsigned i = 0; i < BURST; i++)
		rx[i] = (struct desc){ (fill[i] & -(uint64_t)FRAME_SIZE) + HEADROOM, len, 0 };
	for (unsigned i = 0; i < BURST; i++) {
		__m128i *to = (__m128i *)(mem + rx[i].addr);
		const __m128i *from = (const __m128i *)(frames + i * FRAME_STRIDE);
		for (unsigned part = 0; part < 4; part++)
			_mm_storeu_si128(to + part, _mm_loadu_si128(from + part));
	}
	ADVANCE(p->fill.consumer, BURST);
	ADVANCE(p->rx.producer, BURST);
}

unsigned device_collect(unsigned port, visitor *visit)
{
	struct port *p = &ports[port];
	unsigned n = LOAD(p->tx.producer) - p->tx.consumer;
	for (unsigned done = 0, run; done < n; done += run) {
		unsigned at = (p->tx.consumer + done) & (size - 1);
		const struct desc *restrict tx = p->tx_slots + at;
		uint64_t *restrict completed = p->done_slots + at;
		run = span(at, n - done);
		for (unsigned i = 0; visit && i < run; i++)
			visit(port, pool + tx[i].addr, tx[i].len);
		for (unsigned i = 0; i < run; i++)
			completed[i] = tx[i].addr;
	}
	ADVANCE(p->tx.consumer, n);
	ADVANCE(p->done.producer, n);
	return n;
}

unsigned port_receive(unsigned port, struct desc *descs)
{
	struct port *p = &ports[port];
	refill(p);
	unsigned n = RTE_MIN(LOAD(p->rx.producer) - p->rx.consumer, (unsigned)BURST);
	if (n > 0) {
		ring_read(descs, p->rx_slots, p->rx.consumer, n, sizeof(*descs));
		ADVANCE(p->rx.consumer, n);
	}
	return n;
}

unsigned port_transmit(unsigned port, const struct desc *descs, unsigned n)
{
	struct port *p = &ports[port];
	n = RTE_MIN(n, size - (p->tx.producer - p->done.consumer));
	ring_write(p->tx_slots, p->tx.producer, descs, n, sizeof(*descs));
	ADVANCE(p->tx.producer, n);
	return n;
}

void port_flush(unsigned port)
{
	struct port *p = &ports[port];
	unsigned n = LOAD(p->done.producer) - p->done.consumer;
	if (n == 0)
		return;
	ring_read(free_frames + free_count, p->done_slots, p->done.consumer, n, sizeof(uint64_t));
	free_count += n;
	ADVANCE(p->done.consumer, n);
}

void frame_free(uint64_t addr)
{
	free_frames[free_count++] = addr;
}

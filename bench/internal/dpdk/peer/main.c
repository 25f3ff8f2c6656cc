/*
 * The DPDK peer. Its arguments are the EAL's. It reads requests from standard
 * input and answers on descriptor 3, in the machine's byte order. A request is
 * an operation and three arguments of 32 bits; an answer ends with 64 bits.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_malloc.h>
#include <rte_prefetch.h>

#include "peer.h"

enum op { OPEN, BUILD, SELECT, KEYS, FRAMES, ANSWERS, OUTPUT, TIME_LOOKUPS, TIME_FORWARDING };

#define HUGE_PAGE (2ul << 20)
#define HEAP_SIZE (4ul << 30) /* of address space */

struct route {
	uint8_t addr[16], length, hop;
};

struct rte_fib *fib4;
struct rte_fib6 *fib6;

static FILE *answers;
static int heap;
static bool v6, prefetch;
static struct route *routes;
static uint8_t *keys, *frames;
static unsigned route_count, key_count, frame_count, frame_len;
static void *tables[4]; /* by log2 of the entry size */

static void require(bool ok, const char *what)
{
	if (!ok) {
		fprintf(stderr, "cannot %s (last DPDK error: %s)\n", what, rte_strerror(rte_errno));
		exit(1);
	}
}

void *huge(size_t size)
{
	size = RTE_ALIGN_CEIL(size, HUGE_PAGE) + HUGE_PAGE;
	void *mem = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	require(mem != MAP_FAILED && madvise(mem, size, MADV_HUGEPAGE) == 0, "map transparent huge pages");
	return RTE_PTR_ALIGN_CEIL(mem, HUGE_PAGE);
}

static void *receive(void *to, size_t size)
{
	require(fread(to, 1, size, stdin) == size, "read a request");
	return to;
}

/* build returns how many routes a table with entries of 1 << width bytes took. */
static unsigned build(unsigned width)
{
	char name[] = { 't', '0' + width, 0 };
	unsigned bits = (8u << width) - 1, added = 0; /* one bit of an entry marks a group */
	if (v6) {
		struct rte_fib6_conf conf = { .type = RTE_FIB6_TRIE, .max_routes = route_count };
		conf.trie.nh_sz = width;
		conf.trie.num_tbl8 = bits < 20 ? (1u << bits) - 1 : 1u << 19;
		struct rte_fib6 *fib = tables[width] = rte_fib6_create(name, heap, &conf);
		require(fib, "create an rte_fib6");
		for (struct route *r = routes; added < route_count && rte_fib6_add(fib, r->addr, r->length, r->hop) == 0; r++)
			added++;
		return added;
	}
	struct rte_fib_conf conf = { .type = RTE_FIB_DIR24_8, .max_routes = route_count };
	conf.dir24_8.nh_sz = width;
	conf.dir24_8.num_tbl8 = bits < 15 ? (1u << bits) - 1 : 1u << 12;
	struct rte_fib *fib = tables[width] = rte_fib_create(name, heap, &conf);
	require(fib, "create an rte_fib");
	for (struct route *r = routes; added < route_count; r++, added++) {
		uint32_t addr = (uint32_t)r->addr[12] << 24 | r->addr[13] << 16 | r->addr[14] << 8 | r->addr[15];
		if (rte_fib_add(fib, addr, r->length, r->hop) != 0)
			break;
	}
	return added;
}

static bool select_lookup(unsigned width, bool vector)
{
	if (v6)
		return rte_fib6_select_lookup(fib6 = tables[width],
			vector ? RTE_FIB6_LOOKUP_TRIE_VECTOR_AVX512 : RTE_FIB6_LOOKUP_TRIE_SCALAR) == 0;
	return rte_fib_select_lookup(fib4 = tables[width],
		vector ? RTE_FIB_LOOKUP_DIR24_8_VECTOR_AVX512 : RTE_FIB_LOOKUP_DIR24_8_SCALAR_MACRO) == 0;
}

/* lookup_pass and forward_pass return how many keys or frames got through. */
static unsigned lookup_pass(bool show)
{
	uint64_t found[BURST] __rte_cache_aligned;
	size_t step = BURST * (v6 ? 16 : 4);
	uint8_t *next = keys;
	for (unsigned i = 0; i < key_count; i += BURST, next += step) {
		for (size_t line = 0; prefetch && line < step; line += RTE_CACHE_LINE_SIZE)
			rte_prefetch0(next + step + line);
		if (v6)
			rte_fib6_lookup_bulk(fib6, (void *)next, found, BURST);
		else
			rte_fib_lookup_bulk(fib4, (void *)next, found, BURST);
		for (unsigned j = 0; show && j < BURST; j++)
			putc_unlocked(found[j], answers);
	}
	return key_count;
}

static void show_frame(unsigned port, const uint8_t *frame, unsigned len)
{
	putc_unlocked(len, answers);
	putc_unlocked(port, answers);
	fwrite_unlocked(frame, 1, len, answers);
}

static unsigned forward_pass(bool show)
{
	unsigned sent = 0;
	for (size_t i = 0; i < frame_count; i += BURST) {
		device_deliver(0, frames + i * FRAME_STRIDE, frame_len);
		forward_poll(prefetch);
		for (unsigned port = 0; port < PORTS; port++)
			sent += device_collect(port, show ? show_frame : NULL);
		if (show)
			putc_unlocked(0, answers); /* the end of a burst */
	}
	return sent;
}

static uint64_t now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec * 1000000000ull + t.tv_nsec;
}

/* rate warms up, repeats a pass for so many milliseconds, and returns items a second. */
static uint64_t rate(unsigned (*pass)(bool), unsigned items, unsigned milliseconds)
{
	pass(false);
	uint64_t start = now(), done = 0, elapsed;
	do {
		require(pass(false) == items, "forward every frame");
		done += items;
	} while ((elapsed = now() - start) < milliseconds * 1000000ull);
	return done * 1e9 / elapsed;
}

static uint64_t serve(enum op op, const uint32_t arg[3])
{
	size_t size;
	switch (op) {
	case OPEN:
		v6 = arg[0], route_count = arg[1];
		device_open(arg[2]);
		receive(hops, sizeof(hops));
		size = route_count * sizeof(*routes);
		routes = receive(huge(size), size);
		return 0;
	case BUILD:
		return build(arg[0]);
	case SELECT:
		prefetch = arg[2];
		return select_lookup(arg[0], arg[1]);
	case KEYS:
		size = (size_t)(key_count = arg[0]) * (v6 ? 16 : 4);
		keys = receive(huge(size), size);
		return 0;
	case FRAMES:
		size = (size_t)(frame_count = arg[0]) * FRAME_STRIDE, frame_len = arg[1];
		frames = receive(huge(size), size);
		return 0;
	case ANSWERS:
		return lookup_pass(true);
	case OUTPUT:
		return forward_pass(true);
	case TIME_LOOKUPS:
		return rate(lookup_pass, key_count, arg[0]);
	case TIME_FORWARDING:
		return rate(forward_pass, frame_count, arg[0]);
	}
	require(false, "understand a request");
	return 0;
}

int main(int argc, char **argv)
{
	require((answers = fdopen(3, "w")), "open descriptor 3");
	require(rte_eal_init(argc, argv) >= 0, "start the EAL");
	/* An external heap puts the tables on huge pages with none reserved. */
	require(rte_malloc_heap_create("huge") == 0 &&
		rte_malloc_heap_memory_add("huge", huge(HEAP_SIZE), HEAP_SIZE, NULL, 0, HUGE_PAGE) == 0, "make a heap");
	heap = rte_malloc_heap_get_socket("huge");
	for (uint32_t request[4]; fread(request, sizeof(request), 1, stdin) == 1; fflush(answers)) {
		uint64_t result = serve(request[0], request + 1);
		fwrite(&result, sizeof(result), 1, answers);
	}
	return 0;
}

//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "input_amd64.h"

#define OWN  Z27
#define MARK Z28

// least4 and range4 with bit 48 set. Byte 13 stands for the first of the ETR's
// address, in place of one that takes any value.
LANE(leastMarked, 0x0000000000450008, 0x0101010000020080)
LANE(rangeMarked, 0xffffffffff000000, 0xdededefffffdff7f)

// A shuffle: the two halves of the mark into word 0, in host order.
LANE(mark, 0x8080808008090c0d, 0x8080808080808080)

// BEGIN_MARKED takes the port in R14 and this node's own ETR address in R15.
#define BEGIN_MARKED \
	BEGIN4; \
	VBROADCASTI32X4 leastMarked<>(SB), LEAST; \
	VBROADCASTI32X4 rangeMarked<>(SB), RANGE; \
	VBROADCASTI32X4 mark<>(SB), MARK; \
	SHLL            $16, R14; \
	VPBROADCASTD    R14, PORT; \
	VPBROADCASTD    R15, OWN; \
	MOVQ            $0xe000e000e000e000, R9

// ADMIT_MARKED is ADMIT4 with no checksum. It leaves the ETRs in Z8 and the
// destinations in Z9, and compares the ETRs with OWN: any that match by the
// predicate end the run.
#define ADMIT_MARKED(predicate) \
	READ(12, X1, Z1); \
	READ(18, X2, Z2); \
	VPSHUFB   MARK, Z1, Z8; \
	VPSLLD    $2, Z8, Z8; \
	VPCMPUD   predicate, OWN, Z8, WORD0, K1; \
	VPSHUFB   KEY, Z2, Z9; \
	VPBLENDMB Z9, Z1, BYTE15, Z3; \
	VPSLLDQ   $10, Z8, Z5; \
	MASK(0x2000200020002000, K2); \
	VMOVDQU8  Z5, K2, Z3; \
	VPCMPEQB  Z25, Z3, K2; \
	VPCMPEQB  Z26, Z3, K3; \
	KORQ      K3, K2, K2; \
	KMOVQ     K2, AX; \
	TESTQ     R9, AX; \
	JNE       done; \
	VPSHUFB   LENGTH, Z1, Z4; \
	CHECK; \
	JNE       done

#define KEYS(from) \
	VPCOMPRESSD from, WORD0, Z2; \
	VMOVDQU     X2, (DX)(BX*4)

#define ARGUMENTS \
	MOVQ    mem+0(FP), R8; \
	MOVQ    frames_base+8(FP), SI; \
	MOVQ    frames_len+16(FP), CX; \
	MOVBLZX port+32(FP), R14; \
	MOVL    own+36(FP), R15; \
	MOVQ    packets+40(FP), DI; \
	MOVQ    keys+48(FP), DX

TEXT ·admitTransitAVX512(SB), NOSPLIT, $0-64
	ARGUMENTS
	BEGIN_MARKED

next:
	FRAMES
	ADMIT_MARKED($0)
	KEYS(Z8)
	PACKETS
	ADVANCE

done:
	VZEROUPPER
	MOVQ BX, ret+56(FP)
	RET

// What stays of the 16 bytes from the identification on, and a shuffle that
// puts word 0's low half in the checksum's place.
LANE(unmarked, 0x0000ffff0040ffff, 0xffffffffffffffff)
LANE(checksum, 0x0100808080808080, 0x8080808080808080)

TEXT ·admitETRAVX512(SB), NOSPLIT, $0-64
	ARGUMENTS
	BEGIN_MARKED
	VBROADCASTI32X4 unmarked<>(SB), Z29
	VBROADCASTI32X4 checksum<>(SB), Z30
	SPLAT(const_refFromCore, Z31)

next:
	FRAMES
	ADMIT_MARKED($4)

	// The sum needs two folds to be exact.
	VPANDD     Z29, Z2, Z2
	ADD4
	VPANDD     Z24, Z5, Z6
	VPSRLD     $16, Z5, Z5
	VPADDD     Z6, Z5, Z5
	VPXORD     Z24, Z5, Z5
	VPSHUFB    Z30, Z5, Z5
	VPORD      Z5, Z2, Z2
	VMOVDQU       X2, 18(R8)(R10*1)
	VEXTRACTI32X4 $1, Z2, 18(R8)(R11*1)
	VEXTRACTI32X4 $2, Z2, 18(R8)(R12*1)
	VEXTRACTI32X4 $3, Z2, 18(R8)(R13*1)

	KEYS(Z9)
	PACKETS
	VMOVDQA32 Z31, WORD2, Z0
	ADVANCE

done:
	VZEROUPPER
	MOVQ BX, ret+56(FP)
	RET

//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "input_amd64.h"

// The bits that matter, and their values, in bytes 0 to 15 of an outer IPv4
// header (version, ECN, fragment, protocol) and in bytes 12 to 27 (UDP's
// destination port and checksum).
LANE(careIP, 0xffbf0000000003ff, 0x000000000000ff00)
LANE(wantIP, 0x0000000000000045, 0x0000000000001100)
LANE(careUDP, 0x0000000000000000, 0xffff0000ffff0000)
LANE(wantUDP, 0x0000000000000000, 0x000000007c1f0000)

// Those that matter in a packet: size, flags and passes.
LANE(carePacket, 0xff00ffff00000000, 0x00ff000000000000)

// Shuffles: UDP's length into a packet's size, the source address and port into
// a key, TTL and TOS into a packet's own, and its size into a descriptor's length.
LANE(udpLength, 0x80800c0d80808080, 0x8080808080808080)
LANE(sender, 0x8080808000010203, 0x8080808080800809)
LANE(ttlAndTOS, 0x8080808080808080, 0x8080010880808080)
LANE(frameLength, 0x8080808080808080, 0x8080808080800504)

TEXT ·outer4AVX512(SB), NOSPLIT, $0-64
	MOVQ mem+0(FP), R8
	MOVQ packets_base+8(FP), SI
	MOVQ packets_len+16(FP), CX
	MOVQ results+32(FP), R14
	MOVQ keys+40(FP), DX
	MOVQ SI, DI
	BEGIN
	MOVL            space+48(FP), AX
	VPBROADCASTD.Z  AX, WORD2, Z16
	VPBROADCASTD    (R14), Z17
	VBROADCASTI32X4 careIP<>(SB), Z18
	VBROADCASTI32X4 wantIP<>(SB), Z19
	VBROADCASTI32X4 careUDP<>(SB), Z21
	VBROADCASTI32X4 wantUDP<>(SB), Z22
	VBROADCASTI32X4 carePacket<>(SB), Z23
	VBROADCASTI32X4 udpLength<>(SB), Z24
	VBROADCASTI32X4 sender<>(SB), Z25
	VBROADCASTI32X4 ttlAndTOS<>(SB), Z26
	MOVL            $20, AX
	VPBROADCASTD.Z  AX, WORD1, Z27
	MASK(0x3000300030003000, K3)

next:
	FRAMES
	READ(0, X1, Z1)
	READ(12, X2, Z2)

	// Table 0x28 is (a ^ b) & care, and 0xfe is a | b | c.
	VPSHUFB    Z24, Z2, Z3
	VPADDW     Z27, Z3, Z3
	VPTERNLOGD $0x28, Z23, Z0, Z3
	VPSHUFB    Z26, Z1, K3, Z0
	VPSHUFB    Z25, Z2, Z4
	VPTERNLOGD $0x28, Z18, Z19, Z1
	VPTERNLOGD $0x28, Z21, Z22, Z2
	VPTERNLOGD $0xfe, Z1, Z2, Z3
	VPTESTMD   Z3, Z3, K1
	VPCMPD     $4, (R14)(BX*4), X17, K2
	KORTESTW   K1, K2
	JNE        done

	VPORD     Z16, Z4, Z4
	VMOVDQU64 Z4, (DX)
	ADDQ      $64, DX
	ADVANCE

done:
	VZEROUPPER
	MOVQ BX, ret+56(FP)
	RET

#define OUTER    Z8
#define SHRINK   Z21
#define CHANGE   Z27
#define SIZE     Z28
#define FRAMED   Z29

// BEGIN_INNER takes the overhead in R15. It makes each inner packet look like a
// frame, with any two bytes for an EtherType. CHANGE is what a packet gains on
// its way in: the overhead, the flag and a pass.
#define BEGIN_INNER \
	LEAQ            -14(R8)(R15*1), R8; \
	LEAL            -14(R15), AX; \
	VPBROADCASTD    AX, SHRINK; \
	VBROADCASTI32X4 frameLength<>(SB), FRAMED; \
	MOVL            $0xffff, AX; \
	VPBROADCASTD.Z  AX, WORD1, SIZE; \
	VPBROADCASTD.Z  AX, WORD0, Z0; \
	VPORD           Z0, RANGE, RANGE; \
	SPLAT(0x10000, CHANGE); \
	VPBROADCASTD    R15, WORD0, CHANGE; \
	MOVL            $(const_tunnelled<<24), AX; \
	VPBROADCASTD    AX, WORD1, CHANGE

// RECORD prefetches a peer's record, for the check of origins that follows.
#define RECORD(offset) \
	MOVL       offset(R14)(BX*4), AX; \
	IMUL3Q     $const_recordScale, AX, AX; \
	PREFETCHT0 (R15)(AX*1)

#define AS_FRAMES \
	RECORD(0); RECORD(4); RECORD(8); RECORD(12); \
	VPADDD  CHANGE, Z0, OUTER; \
	VPSHUFB FRAMED, Z0, Z0; \
	VPSUBD  SHRINK, Z0, Z0

// INNER_PACKETS puts in the sizes (table 0xe4 selects by SIZE) and the peers.
#define INNER_PACKETS \
	VMOVDQA64  Z4, Z0; \
	VPTERNLOGD $0xe4, SIZE, OUTER, Z0; \
	VMOVDQU    (R14)(BX*4), X1; \
	VPEXPANDD  Z1, WORD2, Z0; \
	ADVANCE

TEXT ·inner4AVX512(SB), NOSPLIT, $0-80
	MOVQ mem+0(FP), R8
	MOVQ outer_base+8(FP), SI
	MOVQ outer_len+16(FP), CX
	MOVQ peers+32(FP), R14
	MOVL overhead+40(FP), R15
	MOVQ packets+48(FP), DI
	MOVQ keys+56(FP), DX
	BEGIN4
	MOVBLZX eafBit+44(FP), AX
	UNMARKED
	BEGIN_INNER
	MOVQ actions+64(FP), R15

next:
	FRAMES
	AS_FRAMES
	ADMIT4
	INNER_PACKETS

done:
	VZEROUPPER
	MOVQ BX, ret+72(FP)
	RET

TEXT ·inner6AVX512(SB), NOSPLIT, $0-80
	MOVQ mem+0(FP), R8
	MOVQ outer_base+8(FP), SI
	MOVQ outer_len+16(FP), CX
	MOVQ peers+32(FP), R14
	MOVL overhead+40(FP), R15
	MOVQ packets+48(FP), DI
	MOVQ keys+56(FP), DX
	BEGIN6
	BEGIN_INNER
	MOVQ actions+64(FP), R15

next:
	FRAMES
	AS_FRAMES
	ADMIT6
	INNER_PACKETS

done:
	VZEROUPPER
	MOVQ BX, ret+72(FP)
	RET

//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// func lookupExactAVX512(v *ExactView, keys *Key, out *uint32, n int)
//
// It mirrors portableBatch, but compares a key with a whole bucket at once, so
// that no branch depends on which slot holds it. Between the passes out holds
// the buckets.
TEXT ·lookupExactAVX512(SB), NOSPLIT, $0-32
	MOVQ v+0(FP), AX
	MOVQ out+16(FP), DI
	MOVQ n+24(FP), R13
	MOVQ ExactView_directory(AX), R8
	MOVQ ExactView_mem(AX), R9
	MOVQ (ExactView_seed+seed_id)(AX), R10
	MOVQ (ExactView_seed+seed_space)(AX), R11
	MOVQ ExactView_shift(AX), R12
	DECQ R12                       // shift in two steps, since it may be 64
	MOVQ $const_hashMultiplier, R14
	MOVQ keys+8(FP), SI
	XORL CX, CX

locate:
	MOVQ  Key_ID(SI), DX
	MOVL  Key_Space(SI), AX
	XORQ  R10, DX
	XORQ  R11, AX
	MULXQ AX, AX, DX
	XORQ  AX, DX
	MULXQ R14, AX, DX
	XORQ  DX, AX                   // the hash
	SHRXQ R12, AX, DX
	SHRQ  $1, DX
	ANDL  $15, AX
	SHLL  $4, AX
	ADDL  (R8)(DX*4), AX
	MOVL  AX, (DI)(CX*4)
	ADDQ  $Key__size, SI
	INCQ  CX
	CMPQ  CX, R13
	JNE   locate

	XORL CX, CX

fetch:
	MOVL       (DI)(CX*4), AX
	PREFETCHT0 (R9)(AX*4)
	INCQ       CX
	CMPQ       CX, R13
	JNE        fetch

	MOVQ keys+8(FP), SI
	XORL CX, CX

next:
	MOVL            (DI)(CX*4), AX
	VBROADCASTI32X4 (SI), Z0

probe:
	// Adding one to each slot's three key bits carries into its value's bit
	// only if all three match.
	LEAQ     (R9)(AX*4), BX
	VPCMPEQD (BX), Z0, K1
	KMOVW    K1, DX
	ANDL     $0x7777, DX
	ADDL     $0x1111, DX
	ANDL     $0x8888, DX
	JZ       absent
	TZCNTL   DX, DX
	MOVL     (BX)(DX*4), DX

answer:
	MOVL DX, (DI)(CX*4)
	ADDQ $Key__size, SI
	INCQ CX
	CMPQ CX, R13
	JNE  next
	VZEROUPPER
	RET

absent:
	// A bucket fills in order. Past a full one, go on around the page.
	CMPL 60(BX), $0
	JEQ  answer
	ADDB $16, AX
	JMP  probe

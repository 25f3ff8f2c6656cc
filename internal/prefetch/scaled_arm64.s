#include "textflag.h"

// func scaled(base unsafe.Pointer, indices []uint32, size uintptr)
TEXT ·scaled(SB), NOSPLIT, $0-40
	MOVD base+0(FP), R0
	MOVD indices_base+8(FP), R1
	MOVD indices_len+16(FP), R2
	MOVD size+32(FP), R3
	CBZ  R2, done

next:
	MOVWU.P 4(R1), R4
	MADD    R3, R0, R4, R4
	PRFM    (R4), PLDL1KEEP
	SUB     $1, R2
	CBNZ    R2, next

done:
	RET

// func span(base unsafe.Pointer, size uintptr)
TEXT ·span(SB), NOSPLIT, $0-16
	MOVD base+0(FP), R0
	MOVD size+8(FP), R1

next:
	PRFM (R0), PLDL1KEEP
	ADD  $64, R0
	SUBS $64, R1
	BGT  next
	RET

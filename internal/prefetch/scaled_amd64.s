#include "textflag.h"

// func scaled(base unsafe.Pointer, indices []uint32, size uintptr)
TEXT ·scaled(SB), NOSPLIT, $0-40
	MOVQ base+0(FP), BX
	MOVQ indices_base+8(FP), SI
	MOVQ indices_len+16(FP), CX
	MOVQ size+32(FP), DX
	LEAQ (SI)(CX*4), CX
	JMP  test

next:
	MOVL       (SI), AX
	IMULQ      DX, AX
	PREFETCHT0 (BX)(AX*1)
	ADDQ       $4, SI

test:
	CMPQ SI, CX
	JNE  next
	RET

// func span(base unsafe.Pointer, size uintptr)
TEXT ·span(SB), NOSPLIT, $0-16
	MOVQ base+0(FP), BX
	MOVQ size+8(FP), CX

next:
	PREFETCHT0 (BX)
	ADDQ       $64, BX
	SUBQ       $64, CX
	JGT        next
	RET

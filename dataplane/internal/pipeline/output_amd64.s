//go:build !purego

#include "textflag.h"

// Each 16-byte lane is a descriptor, whose third word is its length. Z0 sums the
// lanes, and Z1 keeps their least.
TEXT ·measureAVX512(SB), NOSPLIT, $0-32
	MOVQ       frames_base+0(FP), SI
	MOVQ       frames_len+8(FP), CX
	VPXORD     Z0, Z0, Z0
	VPTERNLOGD $0xff, Z0, Z0, Z1
	JMP        more

eight:
	VMOVDQU32 (SI), Z2
	VMOVDQU32 64(SI), Z3
	VPADDD    Z2, Z3, Z4
	VPMINUD   Z2, Z3, Z5
	VPADDD    Z4, Z0, Z0
	VPMINUD   Z5, Z1, Z1
	ADDQ      $128, SI

more:
	SUBQ $8, CX
	JCC  eight

	// A mask has four bits for each descriptor that is left.
	LEAL     32(CX*4), CX
	MOVL     $-1, AX
	BZHIL    CX, AX, AX
	KMOVD    AX, K1
	KSHIFTRD $16, K1, K2
	VPADDD   (SI), Z0, K1, Z0
	VPMINUD  (SI), Z1, K1, Z1
	VPADDD   64(SI), Z0, K2, Z0
	VPMINUD  64(SI), Z1, K2, Z1

	VEXTRACTI64X4 $1, Z0, Y2
	VEXTRACTI64X4 $1, Z1, Y3
	VPADDD        Y2, Y0, Y0
	VPMINUD       Y3, Y1, Y1
	VEXTRACTI128  $1, Y0, X2
	VEXTRACTI128  $1, Y1, X3
	VPADDD        X2, X0, X0
	VPMINUD       X3, X1, X1
	VPEXTRD       $2, X0, AX
	VPEXTRD       $2, X1, BX
	MOVL          AX, total+24(FP)
	MOVL          BX, least+28(FP)
	VZEROUPPER
	RET

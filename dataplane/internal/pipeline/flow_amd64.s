//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// MIX leaves mix(DX, r) in DX.
#define MIX(r) MULXQ r, r, DX; XORQ r, DX

// hashAMD64 is hashRun. BX holds the packet, R11 its transport word and DX the
// hash of its hosts.
TEXT ·hashAMD64(SB), NOSPLIT, $0-56
	MOVQ    mem+0(FP), R8
	MOVQ    packets_base+8(FP), SI
	MOVQ    packets_len+16(FP), R12
	MOVQ    hashes+32(FP), DI
	MOVQ    seed+40(FP), R9
	MOVQ    $const_oddA, R13
	MOVQ    $const_oddB, R14
	XORL    CX, CX

next:
	CMPQ    CX, R12
	JEQ     done
	MOVL    packet_at(SI), BX
	ADDQ    R8, BX
	CMPB    (BX), $0x60
	JCS     ipv4
	CMPW    packet_size(SI), $44
	JCS     done
	MOVQ    8(BX), DX
	MOVQ    16(BX), AX
	XORQ    R9, DX
	XORQ    R13, AX
	MIX(AX)
	MOVL    (BX), R10
	BSWAPL  R10
	SHLL    $12, R10
	XORQ    DX, R10
	MOVQ    24(BX), DX
	MOVQ    32(BX), AX
	XORQ    R14, DX
	XORQ    R9, AX
	MIX(AX)
	XORQ    R10, DX
	MOVBLZX 6(BX), AX
	MOVL    40(BX), R11

transport:
	CMPL    AX, $17
	JEQ     ports
	CMPL    AX, $6
	JNE     done

ports:
	SHLQ    $32, AX
	ORQ     R11, AX
	XORQ    R14, AX
	MIX(AX)
	MULXQ   R13, AX, DX
	XORL    AX, DX
	MOVL    DX, (DI)(CX*4)
	ADDQ    $packet__size, SI
	INCQ    CX
	JMP     next

ipv4:
	CMPB    (BX), $0x45
	JNE     done
	CMPW    packet_size(SI), $24
	JCS     done
	TESTW   $0xffbf, 6(BX) // any flag but DF, or an offset
	JNE     done
	MOVQ    12(BX), DX
	XORQ    R9, DX
	MOVBLZX 9(BX), AX
	MOVL    20(BX), R11
	JMP     transport

done:
	MOVQ    CX, ret+48(FP)
	RET

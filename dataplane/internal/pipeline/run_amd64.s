//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "run_amd64.h"

TEXT ·forward4AMD64(SB), NOSPLIT, $0-16
	BEGIN

next:
	TAKE(const_kindForward, $0)
	PLAIN
	CMPB (R8)(DX*1), $0x60
	JCC  done
	DECREMENT(AX)
	SEND(0x0008)

done:
	END

TEXT ·forward6AMD64(SB), NOSPLIT, $0-16
	BEGIN

next:
	TAKE(const_kindForward, $0)
	PLAIN
	CMPB (R8)(DX*1), $0x60
	JCS  done
	DECB 7(R8)(DX*1)
	SEND(0xdd86)

done:
	END

TEXT ·translateAMD64(SB), NOSPLIT, $0-16
	BEGIN

next:
	TAKE(const_kindTranslate, $0)
	PLAIN
	MOVWLZX action_Delta(BX), AX
	CMPB    action_Checksum(BX), $const_neutralMap
	JNE     other
	ORB     $0x10, 32(R8)(DX*1) // the C-bit
	ADDW    $0xefff, AX
	ADCW    $0, AX

adjust:
	MOVWLZX 38(R8)(DX*1), R14
	ROLW    $8, AX
	ADDW    AX, R14
	ADCW    $0, R14
	MOVW    R14, 38(R8)(DX*1)

locate:
	MOVQ action_Remote(BX), AX
	MOVQ AX, 24(R8)(DX*1)
	DECB 7(R8)(DX*1)
	SEND(0xdd86)

other:
	CMPB action_Checksum(BX), $const_neutralMapAuto
	JEQ  adjust
	CMPB action_Checksum(BX), $const_noAction
	JEQ  locate

done:
	END

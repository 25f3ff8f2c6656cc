//go:build !purego

#include "go_asm.h"
#include "textflag.h"
#include "run_amd64.h"

TEXT ·markAMD64(SB), NOSPLIT, $0-16
	BEGIN

next:
	TAKE(const_kindEAF, $0)
	PLAIN
	CMPL    packet_ref(SI), $const_refFromCore
	JEQ     done
	MOVWLZX 6(R8)(DX*1), AX
	TESTL   $0xffbf, AX // any flag but DF, or an offset
	JNE     done
	CMPW    CX, action_MaxMTU(BX)
	JLS     mark
	TESTL   AX, AX
	JEQ     done

mark:
	MOVL   action_Ref(BX), R14
	BSWAPL R14
	ORL    R14, AX
	MOVW   AX, 6(R8)(DX*1)
	SHRL   $16, R14
	MOVW   R14, 10(R8)(DX*1)
	DECB   8(R8)(DX*1)
	SEND(0x0008)

done:
	END

TEXT ·transitAMD64(SB), NOSPLIT, $0-16
	BEGIN

next:
	TAKE(const_kindForward, $0)
	PLAIN
	DECB 8(R8)(DX*1)
	SEND(0x0008)

done:
	END

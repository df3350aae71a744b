package rewrite

import lua "github.com/yuin/gopher-lua"

// Prices of the native instructions that take longer than a step.
const (
	registersPerStep = 4
	// So many registers are part of one instruction's step, and of the several that a call takes.
	includedRegisters      = 12
	includedFrameRegisters = 28

	boxSteps   = 12
	spillSteps = 60
	// An empty table of gopher-lua's and one slot.
	nativeTableBytes = 112
)

// MayHaveSurcharge is a quick test that spares most instructions the call of Surcharge.
func MayHaveSurcharge(proto *lua.FunctionProto, pc int) bool {
	const opcodes uint64 = 1<<lua.OP_LOADNIL | 1<<lua.OP_VARARG | 1<<lua.OP_MOVEN |
		1<<lua.OP_CALL | 1<<lua.OP_TFORLOOP | 1<<lua.OP_NEWTABLE
	return pc == 0 || opcodes>>(proto.Code[pc]>>26)&1 != 0
}

// Surcharge returns the steps beyond one that the instruction at pc takes, and the bytes that
// it allocates. The first instruction also pays for clearing the function's frame.
func Surcharge(proto *lua.FunctionProto, pc int) (steps, bytes int) {
	if pc == 0 {
		steps = max(int(proto.NumUsedRegisters)-includedFrameRegisters, 0) / registersPerStep
	}
	// gopher-lua keeps its decoding of instructions private.
	instruction := int(proto.Code[pc])
	a, b, c := instruction>>18&0xff, instruction&0x1ff, instruction>>9&0x1ff
	var registers int
	switch instruction >> 26 {
	case lua.OP_LOADNIL:
		registers = b - a
	case lua.OP_VARARG:
		registers = b
	case lua.OP_MOVEN, lua.OP_CALL, lua.OP_TFORLOOP: // results that are missing become nil
		registers = c
	case lua.OP_NEWTABLE:
		if b == 0 { // a box is made with its one item
			return steps + spillSteps, nativeTableBytes
		}
		return steps + boxSteps, nativeTableBytes
	}
	return steps + max(registers-includedRegisters, 0)/registersPerStep, 0
}

func hasSurcharge(proto *lua.FunctionProto) bool {
	for pc := range proto.Code {
		if steps, _ := Surcharge(proto, pc); steps > 0 {
			return true
		}
	}
	return false
}

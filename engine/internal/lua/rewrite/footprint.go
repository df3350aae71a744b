package rewrite

import lua "github.com/yuin/gopher-lua"

// What the parts of a compiled function take on 64-bit machines, with the usual spare
// capacity. These must not be computed: all replicas have to agree.
const (
	functionBytes    = 1200
	instructionBytes = 13
	constantBytes    = 56
	upvalueBytes     = 24
	siteBytes        = 40
	operandBytes     = 36
	shapeBytes       = 64
)

// Footprint returns about how many bytes f and its inner functions take, without the
// text of their strings.
func (f *Function) Footprint() int {
	proto := f.Proto
	bytes := functionBytes + len(proto.Code)*instructionBytes + int(proto.NumUpvalues)*upvalueBytes
	for _, site := range f.Sites {
		bytes += siteBytes + len(site.Operands)*operandBytes
	}
	return bytes + footprintOf(proto.Constants[:len(proto.Constants)-1]) // the last is f
}

func footprintOf(constants []lua.LValue) int {
	bytes := len(constants) * constantBytes
	for _, constant := range constants {
		switch constant := constant.(type) {
		case *Function:
			bytes += constant.Footprint()
		case *Pool:
			bytes += footprintOf(constant.Values)
		case *Shape:
			bytes += shapeBytes + len(constant.HasKey)
		}
	}
	return bytes
}

package stdlib

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/fmath"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

const radiansPerDegree = float64(math.Pi) / 180

func mathLibrary(s *vm.State, seed func() int32) *vm.Table {
	random := &generator{seed: seed}
	s.OnReset(func() { random.seeded = false })
	const slow = vm.TranscendentalSteps
	t := newLibrary(s, vm.Library{
		vm.Func("abs", unary(0, math.Abs)),
		vm.Func("acos", unary(2*slow, fmath.Acos)),
		vm.Func("asin", unary(2*slow, fmath.Asin)),
		vm.Func("atan2", binary(fmath.Atan2)),
		vm.Func("atan", unary(2*slow, fmath.Atan)),
		vm.Func("ceil", unary(0, math.Ceil)),
		vm.Func("cosh", unary(slow, fmath.Cosh)),
		vm.Func("cos", periodic(fmath.Cos)),
		vm.Func("deg", unary(0, func(x float64) float64 { return x / radiansPerDegree })),
		vm.Func("exp", unary(slow, fmath.Exp)),
		vm.Func("floor", unary(0, math.Floor)),
		vm.Func("fmod", fmod),
		vm.Func("frexp", frexp),
		vm.Func("ldexp", func(s *vm.State) int { return s.Return(vm.Number(math.Ldexp(s.CheckNumber(1), s.CheckInt(2)))) }),
		vm.Func("log10", unary(slow, fmath.Log10)),
		vm.Func("log", unary(slow, fmath.Log)),
		vm.Func("max", extreme(func(x, best float64) bool { return x > best })),
		vm.Func("min", extreme(func(x, best float64) bool { return x < best })),
		vm.Func("modf", modf),
		vm.Func("pow", binary(fmath.Pow)),
		vm.Func("rad", unary(0, func(x float64) float64 { return x * radiansPerDegree })),
		vm.Func("random", random.draw),
		vm.Func("randomseed", func(s *vm.State) int { random.reseed(int32(s.CheckInt(1))); return 0 }),
		vm.Func("sinh", unary(slow, fmath.Sinh)),
		vm.Func("sin", periodic(fmath.Sin)),
		vm.Func("sqrt", unary(0, math.Sqrt)),
		vm.Func("tanh", unary(slow, fmath.Tanh)),
		vm.Func("tan", periodic(fmath.Tan)),
	})
	t.SetField(s, "pi", vm.Number(math.Pi))
	t.SetField(s, "huge", vm.Number(math.Inf(1)))
	t.SetField(s, "mod", t.Field(s, "fmod"))
	return t
}

func unary(steps int, fn func(float64) float64) vm.Builtin {
	return func(s *vm.State) int {
		s.Charge(steps)
		return s.Return(vm.Number(fn(s.CheckNumber(1))))
	}
}

func binary(fn func(x, y float64) float64) vm.Builtin {
	return func(s *vm.State) int {
		s.Charge(2 * vm.TranscendentalSteps)
		y := s.CheckNumber(2) // Redis's build checks the last argument first
		return s.Return(vm.Number(fn(s.CheckNumber(1), y)))
	}
}

func periodic(fn func(float64) float64) vm.Builtin {
	near, far := unary(vm.TranscendentalSteps, fn), unary(8*vm.TranscendentalSteps, fn)
	return func(s *vm.State) int {
		if math.Abs(s.CheckNumber(1)) < fmath.LargeAngle {
			return near(s)
		}
		return far(s)
	}
}

// fmod is exact, and takes a turn for each bit of the quotient.
func fmod(s *vm.State) int {
	y, x := s.CheckNumber(2), s.CheckNumber(1)
	_, high := math.Frexp(x)
	_, low := math.Frexp(y)
	s.Charge(max(high-low, 0))
	return s.Return(vm.Number(math.Mod(x, y)))
}

func frexp(s *vm.State) int {
	mantissa, exponent := math.Frexp(s.CheckNumber(1))
	return s.Return(vm.Number(mantissa), vm.Number(exponent))
}

func modf(s *vm.State) int {
	x := s.CheckNumber(1)
	whole, fraction := math.Modf(x)
	if math.IsInf(x, 0) {
		fraction = math.Copysign(0, x)
	}
	return s.Return(vm.Number(whole), vm.Number(fraction))
}

func extreme(beats func(x, best float64) bool) vm.Builtin {
	return func(s *vm.State) int {
		best := s.CheckNumber(1)
		for i := 2; i <= s.Top(); i++ {
			if x := s.CheckNumber(i); beats(x, best) {
				best = x
			}
		}
		return s.Return(vm.Number(best))
	}
}

// generator is POSIX's rand48, as in Redis.
type generator struct {
	seed   func() int32
	state  uint64
	seeded bool
}

func (g *generator) reseed(seed int32) { g.state, g.seeded = uint64(uint32(seed))<<16|0x330e, true }

// fraction returns a number from 0 up to but not including 1.
func (g *generator) fraction() float64 {
	if !g.seeded {
		g.reseed(g.seed())
	}
	g.state = (g.state*0x5deece66d + 0xb) & (1<<48 - 1)
	return float64(g.state>>17%math.MaxInt32) / math.MaxInt32
}

func (g *generator) draw(s *vm.State) int {
	fraction := g.fraction()
	low := 1
	switch s.Top() {
	case 0:
		return s.Return(vm.Number(fraction))
	case 1:
	case 2:
		low = s.CheckInt(1)
	default:
		s.Errorf("wrong number of arguments")
	}
	high := s.CheckInt(s.Top())
	s.CheckArg(low <= high, s.Top(), "interval is empty")
	return s.Return(vm.Number(math.Floor(fraction*float64(int32(high-low+1))) + float64(low)))
}

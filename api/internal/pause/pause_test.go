package pause

import (
	"testing"
	"time"
)

func TestAPauseIsNeverShortenedButByLift(t *testing.T) {
	var g Gate
	g.Pause(2*time.Hour, false)
	if _, lifted := g.Holds(false); lifted != nil {
		t.Error("a pause of writes holds a read")
	}
	_, early := g.Holds(true)
	g.Pause(time.Hour, true)
	reads, _ := g.Holds(false)
	writes, _ := g.Holds(true)
	if r, w := time.Until(reads).Round(time.Hour), time.Until(writes).Round(time.Hour); r != time.Hour || w != 2*time.Hour {
		t.Errorf("reads wait %v, and writes %v", r, w)
	}
	g.Lift()
	select {
	case <-early:
	default:
		t.Error("a command that waited since the first pause is not woken")
	}
}

func TestAPauseThatIsOverIsForgotten(t *testing.T) {
	var g Gate
	g.Pause(0, true)
	if _, lifted := g.Holds(true); lifted != nil || g.MayHold() {
		t.Error("commands still pay for it")
	}
}

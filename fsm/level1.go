package fsm

// These are part of feature level 1, and never change.
const (
	level1CheckMillis   = 5000
	level1BytesPerMilli = 2000
)

// checkByClock is how level 1 finds check points: whenever the log's clock passes a mark
// in the state. The next mark depends on the size of the data, so above 10 MB a replica
// that differs in size digests other entries than the rest, and is never compared.
func (f *FSM) checkByClock() {
	if f.state.Clock() < f.meta.nextCheck {
		return
	}
	spacingMillis := max(level1CheckMillis, f.state.UsedMemory()/level1BytesPerMilli)
	f.meta.nextCheck = f.state.Clock() + spacingMillis
	f.check(spacingMillis)
}

package budget

// Meter draws on an account in one of its ways, for the buffers of requests and replies.
type Meter struct {
	*Account
	// Ask is the way, such as (*Account).Demand.
	Ask func(*Account, int) bool
}

// Take implements resp.Meter and request.Memory.
func (m *Meter) Take(bytes int) bool { return m.Ask(m.Account, bytes) }

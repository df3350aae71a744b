package pipeline

import (
	"errors"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/input"
	"github.com/redoubt-kv/redoubt/api/internal/output"
	"github.com/redoubt-kv/redoubt/api/internal/request"
)

// maxStrangerReplyBytes may wait for a client that has not logged in.
const maxStrangerReplyBytes = 1 << 20

// pacer is back pressure: it holds up a client's commands until it has taken its replies.
type pacer struct {
	client        *clients.Client
	in            *input.Input
	budget        *budget.Budget
	maxReplyBytes int
}

// throttle waits while the client is far behind with its replies, and closes it if they
// have piled up beyond their limits.
func (p *pacer) throttle() {
	out := p.client.Out
	pending := out.Pending()
	if pending > maxStrangerReplyBytes && p.client.Login.IsStranger() || p.client.Account.Closed() {
		p.giveUp()
		return
	}
	if pending < output.CrowdedBacklogBytes || pending < min(output.BacklogBytes, p.maxReplyBytes/2) && !p.budget.Crowded() {
		return
	}
	drained := p.awaitClient()
	if drained {
		return
	}
	affordable := out.Pending() <= p.maxReplyBytes && out.SettleMemory()
	if !affordable {
		p.giveUp()
	}
}

func (p *pacer) giveUp() {
	p.client.Overflow()
	p.in.Close()
}

// awaitReplyMemory lets the client take the replies so far, which frees their memory for the next.
func (p *pacer) awaitReplyMemory() {
	p.client.Out.SendEmitted()
	drained := p.awaitClient()
	if !drained {
		p.drainsUnlessStuck(output.Patience)
	}
	p.in.Arrival = time.Now()
}

// awaitClient waits until the client has taken its replies, and reports whether it has.
//
// Many clients send a whole pipeline before they read, so the commands of one that
// takes nothing are still received. Only when those fill a request's worth of memory, or
// there is none for them for long, do they run regardless, and replies pile up to their limit.
func (p *pacer) awaitClient() bool {
	out := p.client.Out
	for {
		drained, lastTaken := p.drainsUnlessStuck(output.StuckAfter)
		if drained {
			return true
		}
		if p.in.Buffered() > p.in.MaxBytes()/2 { // topping that up would copy it for every run
			return false
		}
		taken := out.Drained()
		ended, stop := p.in.ReadAhead((*budget.Account).TryAhead)
		select {
		case <-taken:
		case <-ended:
		}
		err := stop()
		switch {
		case err == nil: // it has sent a request's worth
			return false
		case !errors.Is(err, request.ErrNoMemory): // it has taken its replies, or will send no more
			<-taken
			return true
		case time.Since(lastTaken) >= output.Patience:
			return false
		}
		drained = out.DrainsWithin(output.StuckAfter)
		if drained {
			return true
		}
	}
}

// drainsUnlessStuck waits until the client has taken its replies, or nothing for that long.
// It also returns when the client last took some.
func (p *pacer) drainsUnlessStuck(patience time.Duration) (drained bool, lastTaken time.Time) {
	out := p.client.Out
	for {
		lastTaken = out.LastTaken()
		if time.Since(lastTaken) >= patience {
			return out.Pending() == 0, lastTaken
		}
		drained = out.DrainsWithin(output.StuckAfter)
		if drained {
			return true, lastTaken
		}
	}
}

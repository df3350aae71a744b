package budget

import (
	"runtime"
	"testing"
)

const megabyte = 1 << 20

// holding returns an account with that much.
func holding(b *Budget, megabytes int) *Account {
	a := b.Open(0, func() {})
	a.Add(allowanceBytes + megabytes*megabyte)
	return a
}

// startWait returns once the account sleeps in line.
func startWait(a *Account, megabytes int) <-chan bool {
	granted := make(chan bool, 1)
	go func() { granted <- a.Wait(megabytes * megabyte) }()
	for asleep := false; !asleep && len(granted) == 0; runtime.Gosched() {
		a.budget.mu.Lock()
		asleep = a.asleep
		a.budget.mu.Unlock()
	}
	return granted
}

func TestAllowanceIsNeverRefused(t *testing.T) {
	b := New(16*megabyte, nil)
	holding(b, 20).SetBusy(true)
	a := b.Open(0, nil)
	if !a.Try(allowanceBytes/2) || !a.Demand(allowanceBytes/2) || a.Try(1) || a.Demand(1) {
		t.Error("the allowance is not exactly what is granted")
	}
}

func TestDemandClosesOnlyLargerAccountsLargestFirst(t *testing.T) {
	b := New(16*megabyte, nil)
	busy, large, medium, a := holding(b, 6), holding(b, 5), holding(b, 4), holding(b, 0)
	busy.SetBusy(true)
	if !a.Demand(3*megabyte) || !large.Closed() || medium.Closed() || busy.Closed() {
		t.Fatal("the largest account that is not busy must give way")
	}
	if a.Demand(4*megabyte) || medium.Closed() {
		t.Error("a smaller account gave way")
	}
}

func TestFirstInLineGetsWhatOthersMayNotTake(t *testing.T) {
	b := New(16*megabyte, nil)
	first, second, third := holding(b, 0), holding(b, 0), holding(b, 0)
	if !first.Wait(5*megabyte) || !second.Wait(3*megabyte) {
		t.Fatal("refused with memory to spare")
	}
	granted := startWait(third, 2)
	if len(granted) > 0 || !first.Wait(6*megabyte) {
		t.Fatal("the rest of the line took what the first needs")
	}
	first.Add(-11 * megabyte)
	first.LeaveLine()
	second.LeaveLine()
	if !<-granted {
		t.Error("the next in line was refused")
	}
}

func TestWaitingEndsWithAStalledAccountOrWithPatience(t *testing.T) {
	for _, stalls := range []bool{true, false} {
		b := New(16*megabyte, nil)
		hog, a := holding(b, 8), holding(b, 0)
		hog.SetBusy(!stalls)
		granted := startWait(a, 9)
		if holding(b, 0).Try(megabyte) {
			t.Error("an account got ahead of the line")
		}
		for range patienceTicks {
			b.Tick(0)
		}
		if <-granted != stalls || hog.Closed() != stalls {
			t.Errorf("stalls: %v, closed: %v", stalls, hog.Closed())
		}
	}
}

func TestBlockCountsOnceAndClosingGivesEverythingBack(t *testing.T) {
	b := New(16*megabyte, nil)
	one, other := holding(b, 0), b.Open(ConnectionBytes, nil)
	block := one.NewBlock(make([]byte, megabyte))
	other.Hold(block)
	other.Hold(block)
	one.Drop(block)
	other.Drop(block)
	if used, _ := b.Used(); used != ConnectionBytes+megabyte {
		t.Errorf("%d bytes are used", used)
	}
	other.Add(megabyte)
	if !other.Keep(megabyte) || one.Keep(2*megabyte) {
		t.Error("the kept bytes are not held to an eighth")
	}
	other.Close()
	other.Drop(block)
	other.Add(-megabyte)
	if used, _ := b.Used(); used != 0 {
		t.Errorf("%d bytes are left", used)
	}
}

func TestPatienceLastsWhileTheLineMoves(t *testing.T) {
	b := New(16*megabyte, nil)
	first, a := holding(b, 0), holding(b, 0)
	first.Wait(9 * megabyte)
	first.SetBusy(true)
	granted := startWait(a, 8)
	for range patienceTicks - 1 {
		first.Wait(int(b.forModestOne()))
		b.Tick(0)
	}
	first.LeaveLine()
	for range patienceTicks - 1 {
		b.Tick(0)
		runtime.Gosched()
	}
	first.Close()
	if !<-granted {
		t.Error("it gave up in a line that had moved")
	}
}

func TestLineDoesNotHoldUpWhatItWaitsFor(t *testing.T) {
	b := New(16*megabyte, nil)
	received, next := holding(b, 8), holding(b, 0)
	granted := startWait(next, 8)
	if !received.Try(512) || !received.Wait(megabyte) {
		t.Fatal("a request that is whole gets no memory for its reply")
	}
	received.Close()
	if !<-granted {
		t.Error("the next in line was refused")
	}
}

func tick(b *Budget, seconds int) {
	for range seconds {
		b.Tick(0)
	}
}

func TestSlowClientsHoldUpNobodyWhileMemoryIsFree(t *testing.T) {
	b := New(16*megabyte, nil)
	uploading, next := holding(b, 0), holding(b, 0)
	uploading.Wait(5 * megabyte)
	granted := startWait(next, 5)
	for range restTicks {
		uploading.Progress()
		b.Tick(0)
	}
	if !<-granted {
		t.Fatal("the line did not move on")
	}
	tick(b, restTicks)
	for range 3 {
		if len(startWait(holding(b, 0), 1)) == 0 {
			t.Fatal("an account waits behind those that ask for nothing")
		}
	}
	if uploading.Closed() || next.Closed() {
		t.Error("a slow client was closed")
	}
}

func TestModestAccountsPassTheLine(t *testing.T) {
	b := New(16*megabyte, nil)
	slow := holding(b, 6)
	slow.SetBusy(true)
	tick(b, restTicks)
	granted := startWait(holding(b, 0), 11)
	passed := 0
	for holding(b, 0).Try(megabyte / 4) {
		passed++
	}
	if passed != 20 {
		t.Errorf("%d quarters of a megabyte passed, want five sixteenths of the budget", passed)
	}
	slow.Close()
	if !<-granted {
		t.Error("the first does not get all that they left")
	}
}

func TestAJamEndsForAllAtOnce(t *testing.T) {
	b := New(16*megabyte, nil)
	holding(b, 14).SetBusy(true)
	first, second := holding(b, 0), holding(b, 0)
	granted, next := startWait(first, 1), startWait(second, 1)
	tick(b, patienceTicks)
	if !<-granted {
		t.Fatal("refused with memory to spare")
	}
	first.LeaveLine()
	if !<-next || b.movedAt != 0 {
		t.Error("a line whose patience has run out counts as moving")
	}
}

func TestPatienceRunsOutOnce(t *testing.T) {
	b := New(16*megabyte, nil)
	first, a := holding(b, 0), holding(b, 0)
	first.Wait(5 * megabyte)
	granted := startWait(a, 5)
	for range patienceTicks {
		first.Wait(int(b.forModestOne()))
		first.Progress()
		b.Tick(0)
	}
	if !<-granted || len(startWait(a, 1)) == 0 {
		t.Error("an account waits again in a line that has not moved")
	}
}

func TestDemandClosesNobodyInVain(t *testing.T) {
	b := New(16*megabyte, nil)
	busy, hog, little, a := holding(b, 10), holding(b, 2), holding(b, 0), holding(b, 0)
	busy.SetBusy(true)
	little.Add(hogBytes)
	tick(b, stallTicks)
	if a.Demand(6*megabyte) || hog.Closed() || little.Closed() {
		t.Fatal("accounts were closed, though that was not enough")
	}
	if !a.Demand(5*megabyte) || !hog.Closed() || little.Closed() {
		t.Error("the stalled hog alone must give way")
	}
}

func TestWaitingForATurnClosesNobody(t *testing.T) {
	b := New(16*megabyte, nil)
	blocked, first := holding(b, 1), holding(b, 0)
	tick(b, stallTicks)
	first.Progress()
	first.Wait(5 * megabyte)
	granted := startWait(holding(b, 0), 5)
	first.LeaveLine()
	if !<-granted || blocked.Closed() {
		t.Error("an account was closed with memory to spare")
	}
}

func TestATrickleOfSmallGrantsKeepsNoPlaceInLine(t *testing.T) {
	b := New(16*megabyte, nil)
	queueing := holding(b, 0)
	queueing.Wait(5 * megabyte)
	granted := startWait(holding(b, 0), 5)
	for range restTicks {
		queueing.Wait(100)
		b.Tick(0)
	}
	if queueing.inLine.Load() {
		t.Fatal("it is still first in line")
	}
	if !<-granted {
		t.Error("the next in line was refused")
	}
}

func TestOfAccountsThatWaitForEachOtherOneFailsAtOnce(t *testing.T) {
	b := New(16*megabyte, nil)
	accounts := []*Account{holding(b, 5), holding(b, 5), holding(b, 5)}
	var granted []<-chan bool
	for _, a := range accounts {
		granted = append(granted, startWait(a, 2))
	}
	b.Tick(0)
	for i, a := range accounts {
		if got := <-granted[i]; got != (i > 0) {
			t.Errorf("account %d: granted is %v", i, got)
		}
		a.Close()
	}
}

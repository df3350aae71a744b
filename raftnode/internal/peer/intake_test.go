package peer

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestIntakeAdmitsWhatFitsAndOneMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in, admitted := NewIntake(100), make(chan int, 10)
		leave := map[int]context.CancelFunc{}
		ask := func(sizes ...int) {
			for _, size := range sizes {
				ctx, cancel := context.WithCancel(t.Context())
				leave[size] = cancel
				go func() {
					if release, err := in.Admit(ctx, size); err == nil {
						admitted <- size
						<-ctx.Done()
						release()
					}
				}()
				synctest.Wait()
			}
		}
		expect := func(want ...int) {
			t.Helper()
			synctest.Wait()
			var got []int
			for len(admitted) > 0 {
				got = append(got, <-admitted)
			}
			if !slices.Equal(got, want) {
				t.Fatalf("admitted %v, want %v", got, want)
			}
		}
		ask(60, 1000, 2000, 3000, 4000, 50, 40)
		expect(60, 1000, 40)
		leave[60]()
		expect(50)
		leave[2000]()
		expect()
		leave[1000]()
		expect(3000)
		leave[4000]() // or it would be admitted as the test ends
		expect()
	})
}

func TestWaitingForRoomIsNotSilence(t *testing.T) {
	t.Parallel()
	const silence = time.Second
	caller, _ := newNetwork(t, "a", "c", silence, nil)
	callee, to := newIdleNetwork(t, "b", "c", silence/4)
	asked := make(chan int, 2)
	callee.MakeRoom = func(_ Method, bytes int) (func(), error) {
		time.Sleep(silence * 3 / 2)
		return func() { asked <- bytes }, nil
	}
	callee.Serve(func(Request) ([]byte, error) { return nil, nil })
	const large = 8 << 20 // more than the sockets take
	for _, size := range []int{smallRequestBytes, large} {
		if _, err := caller.Call(t.Context(), to, Propose, make([]byte, size)); err != nil {
			t.Fatal(err)
		}
	}
	if bytes := <-asked; bytes != large {
		t.Errorf("room was made for %d bytes", bytes)
	}
}

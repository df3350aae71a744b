//go:build interop

package web

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// browser is one tab of a headless Chromium, driven by the DevTools protocol over
// pipes. Chromium ends when those close, so also if the test is killed.
type browser struct {
	t        *testing.T
	to, from *os.File
	messages *json.Decoder
	lastID   int
	tab      string
	// complaints are the page's exceptions, dialogs and breaches of its policy.
	complaints []string
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openBrowser(t *testing.T) *browser {
	cmd := exec.Command("chromium", "--headless", "--remote-debugging-pipe", "--user-data-dir="+t.TempDir(), "--window-size=1280,1000",
		"--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--disable-dev-shm-usage", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // which root must give
	}
	theirIn, to, err := os.Pipe()
	check(t, err)
	from, theirOut, err := os.Pipe()
	check(t, err)
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{theirIn, theirOut}, &syscall.SysProcAttr{Setpgid: true}
	check(t, cmd.Start())
	_, _ = theirIn.Close(), theirOut.Close()
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_, _, _ = cmd.Wait(), to.Close(), from.Close()
	})

	b := &browser{t: t, to: to, from: from}
	b.messages = json.NewDecoder(b)
	var target struct{ TargetID, SessionID string }
	b.call("Target.createTarget", params{"url": "about:blank"}, &target)
	b.call("Target.attachToTarget", params{"targetId": target.TargetID, "flatten": true}, &target)
	b.tab = target.SessionID
	for _, domain := range []string{"Page", "Runtime", "Log"} {
		b.call(domain+".enable", params{}, new(any))
	}
	return b
}

// Read turns the zero bytes between messages into white space.
func (b *browser) Read(p []byte) (int, error) {
	n, err := b.from.Read(p)
	for i, c := range p[:n] {
		if c == 0 {
			p[i] = '\n'
		}
	}
	return n, err
}

type params map[string]any

func (b *browser) call(method string, p params, result any) {
	b.t.Helper()
	b.lastID++
	request := params{"id": b.lastID, "method": method, "params": p}
	if b.tab != "" {
		request["sessionId"] = b.tab
	}
	text, err := json.Marshal(request)
	check(b.t, err)
	_, err = b.to.Write(append(text, 0))
	check(b.t, err)
	check(b.t, b.from.SetReadDeadline(time.Now().Add(cluster.Patience)))
	for {
		var m struct {
			ID                    int
			Method                string
			Params, Result, Error json.RawMessage
		}
		check(b.t, b.messages.Decode(&m))
		switch {
		case m.Error != nil:
			b.t.Fatalf("%s: %s", method, m.Error)
		case m.ID == b.lastID:
			check(b.t, json.Unmarshal(m.Result, result))
			return
		case m.Method == "Runtime.exceptionThrown", m.Method == "Page.javascriptDialogOpening",
			m.Method == "Log.entryAdded" && strings.Contains(string(m.Params), `"source":"security"`):
			b.complaints = append(b.complaints, string(m.Params))
		}
	}
}

func (b *browser) visit(url string) { b.call("Page.navigate", params{"url": url}, new(any)) }

// eval returns the value of a JavaScript expression, as text.
func (b *browser) eval(expression string) string {
	b.t.Helper()
	var reply struct {
		Result struct{ Value any }
		Thrown json.RawMessage `json:"exceptionDetails"`
	}
	if b.call("Runtime.evaluate", params{"expression": expression, "returnByValue": true}, &reply); reply.Thrown != nil {
		b.t.Fatalf("%s: %s", expression, reply.Thrown)
	}
	return fmt.Sprint(reply.Result.Value)
}

func (b *browser) text(selector string) string {
	return b.eval(fmt.Sprintf("document.querySelector(%q)?.innerText ?? ''", selector))
}

// await waits until an element shows all of texts.
func (b *browser) await(selector string, texts ...string) {
	b.t.Helper()
	check(b.t, cluster.Eventually(func() error {
		shown := b.text(selector)
		for _, text := range texts {
			if !strings.Contains(shown, text) {
				return fmt.Errorf("%s lacks %q: %q %q", selector, text, shown, b.complaints)
			}
		}
		return nil
	}))
}

// click presses the button within an element that shows text.
func (b *browser) click(selector, text string) {
	b.t.Helper()
	b.await(selector, text)
	b.eval(fmt.Sprintf("[...document.querySelectorAll(%q)].find((b) => b.innerText.includes(%q)).click()", selector+" button", text))
}

// screenshot saves the whole page in the directory $SCREENSHOTS, if that is set.
func (b *browser) screenshot(name string) { b.capture(name, params{"captureBeyondViewport": true}) }

// capture is screenshot with the given options. Without any, it saves what the window shows.
func (b *browser) capture(name string, options params) {
	if dir := os.Getenv("SCREENSHOTS"); dir != "" {
		var image struct{ Data []byte }
		b.call("Page.captureScreenshot", options, &image)
		check(b.t, os.WriteFile(filepath.Join(dir, name+".png"), image.Data, 0o644))
	}
}

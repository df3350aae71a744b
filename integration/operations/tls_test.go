package operations

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func TestPeersNeedTheSecretWhichCanBeChangedWhileRunning(t *testing.T) {
	dir := t.TempDir()
	file, wrongFile := filepath.Join(dir, "secret"), filepath.Join(dir, "wrong")
	succeeds(t, "keygen", file)
	succeeds(t, "keygen", wrongFile)
	refuses(t, "exists", "keygen", file)
	c := start(t, "--cluster-secret-file", file)
	n1 := c.Nodes()[0]
	expect(t, n1, "OK", "SET", "k", "v")

	old, next := string(must(os.ReadFile(file))(t)), succeeds(t, "keygen")
	for _, lines := range []string{old + next, "\ufeff" + strings.ReplaceAll(next+old, "\n", "\r\n"), next} {
		check(t, os.WriteFile(file, []byte(lines), 0o600))
		for _, n := range c.Nodes() {
			check(t, errors.Join(n.Stop(), n.Start(), c.AwaitService()))
		}
	}

	check(t, os.WriteFile(wrongFile, []byte(old), 0o600))
	for _, flags := range [][]string{nil, {"--cluster-secret-file", wrongFile}} {
		outsider := must(c.NewNode())(t)
		outsider.Flags = append(flags, "--join", n1.PeerAddr, "--command-timeout=100ms")
		check(t, outsider.Start())
		awaitLog(t, outsider, "cannot reach the cluster to join")
		if reply, _ := outsider.Do("GET", "k"); !reply.Is("UNAVAILABLE") {
			t.Errorf("an outsider read %v", reply)
		}
		outsider.Kill()
	}
	awaitLog(t, n1, "the same cluster secret")
	awaitMembers(t, 3, c.Nodes()[:3]...)
}

// writeCertificate writes a self-signed certificate for loopback, with its key.
func writeCertificate(t *testing.T, path, name string) {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, public, private))(t)})
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))(t)})
	check(t, os.WriteFile(path, append(certificate, key...), 0o600))
}

func TestMutualTLSWithACertificateRenewedWhileRunning(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	server, client, stranger := filepath.Join(dir, "server.pem"), filepath.Join(dir, "client.pem"), filepath.Join(dir, "stranger.pem")
	for _, path := range []string{server, client, stranger} {
		writeCertificate(t, path, filepath.Base(path))
	}
	n := cluster.StartFor(t, cluster.Config{Size: 1, Sentinel: true}).Nodes()[0]
	check(t, n.Stop())
	n.Flags = append(n.Flags, "--tls-cert-file", server, "--tls-key-file", server, "--tls-client-ca-file", client)
	check(t, n.Launch())
	as := func(certificate string, args ...string) []string {
		return append(args, "--addr", n.Addr, "--tls-ca-file", server, "--tls-cert-file", certificate, "--tls-key-file", certificate)
	}
	check(t, cluster.Eventually(func() error {
		if out, code := redoubt(t, nil, as(client, "status")...); code != 0 {
			return errors.New(out)
		}
		return nil
	}))
	succeeds(t, as(client, "config", "set", "store", "path", "value")...)
	succeeds(t, as(client, "backup", filepath.Join(dir, "backup.rdb"))...)
	refuses(t, "no node answers", as(stranger, "status")...)
	refuses(t, "no node answers", "status", "--addr", n.Addr, "--tls-ca-file", server)
	refuses(t, "no node answers", "status", "--addr", n.Addr)

	shown := func(addr string) string {
		conn := must(tls.Dial("tcp", addr, &tls.Config{InsecureSkipVerify: true}))(t) // only to look at it
		defer func() { _ = conn.Close() }()
		return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
	}
	check(t, os.WriteFile(server, []byte("half written"), 0o600))
	before := shown(n.Addr)
	writeCertificate(t, server, "renewed")
	if after := shown(n.Addr) + " " + shown(n.SentinelAddr); before != "server.pem" || after != "renewed renewed" {
		t.Errorf("it showed %q, then %q", before, after)
	}
	succeeds(t, as(client, "status")...)
}

func TestATLSConnectionIsChargedForItsBuffers(t *testing.T) {
	t.Parallel()
	const clients, bytesEach = 20, 72 << 10
	certificate := filepath.Join(t.TempDir(), "server.pem")
	writeCertificate(t, certificate, "server")
	n := cluster.StartFor(t, cluster.Config{Size: 1}).Nodes()[0]
	check(t, n.Stop())
	n.Flags = append(n.Flags, "--tls-cert-file", certificate, "--tls-key-file", certificate)
	check(t, n.Launch())
	var conn *tls.Conn
	for range clients {
		check(t, cluster.Eventually(func() (err error) {
			conn, err = tls.Dial("tcp", n.Addr, &tls.Config{InsecureSkipVerify: true})
			return err
		}))
		defer func(conn *tls.Conn) { _ = conn.Close() }(conn)
	}
	check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	must(io.WriteString(conn, "INFO memory\r\nQUIT\r\n"))(t)
	_, field, _ := strings.Cut(string(must(io.ReadAll(conn))(t)), "mem_clients_normal:")
	var charged int
	must(fmt.Sscan(field, &charged))(t)
	if charged < clients*bytesEach {
		t.Errorf("%d clients are charged %d bytes, less than %d each", clients, charged, bytesEach)
	}
}

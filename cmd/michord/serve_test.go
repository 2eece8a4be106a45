package main

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/michord/michord"
	"github.com/michord/michord/internal/sim/noise"
)

func TestFiveProcessesSurviveBeingKilled(t *testing.T) {
	sh := newShell(t).with("MICHORD_SECRET=a secret of five nodes")
	var addrs []string
	for len(addrs) < 5 {
		if addr := freeAddr(t, "udp"); !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	startAll := func() (processes []*process, clients []shell) {
		for i, addr := range addrs {
			name := fmt.Sprint("n", i)
			args := []string{"serve", "--data", name, "--name", name, "--listen", addr,
				"--metric", fmt.Sprint("price=", 10-i), "--tag", "disk=" + []string{"hdd", "ssd"}[i%2]}
			if i > 0 {
				args = append(args, "--join", addrs[0])
			}
			processes = append(processes, sh.start(args...))
		}
		for _, p := range processes {
			clients = append(clients, p.client())
			p.client().awaitRing(len(addrs))
		}
		return processes, clients
	}
	processes, clients := startAll()

	ring := clients[0].awaitRing(len(addrs)).Nodes
	successors := func(key string) []string { return successorsOf(key, ring) }

	type object struct {
		key     string
		size    int
		flags   string
		holders []string
	}
	objects := []object{
		{"chord", 100_000, "--prefer successor", successors("chord")[:3]},
		{"cheap", 3 << 20, "--prefer min:price --copies 2", []string{"n3", "n4"}},
		{"dear", 5000, "--prefer max:price --copies 2", []string{"n0", "n1"}},
		{"self", 0, "--prefer self --copies 1", []string{"n3"}},
		{"ssd", 10, "--where disk=ssd --copies 2", []string{"n1", "n3"}},
	}
	for i := range 10 {
		objects = append(objects, object{key: fmt.Sprint("inline/", i), size: 100 + i})
	}
	clients[0].withStdin("doomed").ok("put", "deleted", "--prefer", "load")
	generations := map[string]michord.Generation{}
	for i, o := range objects {
		sh.write("in", noise.Bytes(o.size, byte(i)))
		put := append([]string{"put", o.key, "in"}, strings.Fields(o.flags)...)
		generations[o.key] = asJSON[michord.Pointer](clients[i%len(clients)], put...).Generation
	}
	check := func(clients []shell) {
		for i, o := range objects {
			for _, c := range clients {
				c.wantOutput(string(noise.Bytes(o.size, byte(i))), "get", o.key)
			}
			p := asJSON[michord.Pointer](clients[(i+1)%len(clients)], "stat", o.key)
			slices.Sort(p.Holders)
			slices.Sort(o.holders)
			if p.Generation != generations[o.key] || p.Successor != successors(o.key)[0] || !slices.Equal(p.Holders, o.holders) {
				t.Errorf("got %+v, want generation %d, the successor %s and the holders %q", p, generations[o.key], successors(o.key)[0], o.holders)
			}
		}
	}
	check(clients)

	last := string(noise.Bytes(200_000, 99))
	clients[1].ok("rm", "deleted")
	clients[2].withStdin(last).ok("put", "last")
	for _, p := range processes {
		p.signal(syscall.SIGKILL)
	}
	for _, p := range processes {
		p.want(-1)
	}

	processes, clients = startAll()
	check(clients)
	for _, c := range clients {
		c.wantOutput(last, "get", "last")
		c.start("get", "deleted").want(exitNotFound)
	}
	for _, p := range processes {
		p.signal(syscall.SIGTERM).want(0)
	}
}

func TestThePrintedLineJoinsTheRing(t *testing.T) {
	sh := newShell(t)
	first := sh.start("serve", "--data", "first")
	line := strings.Fields(strings.Replace(first.await(`michord (serve .*)\n`), "DIR", "second", 1))

	wrong := sh.with("MICHORD_SECRET=not the ring's secret")
	wrong.start("serve", "--data", "stranger", "--join", first.peerAddr()).want(exitFailed, "secret")

	second := sh.with("MICHORD_NAME=second", "MICHORD_TAG=disk=ssd, rack=7", "MICHORD_ZONE=overridden", "MICHORD_CAPACITY=1MiB").
		start(append(line, "--zone", "eu")...)
	second.client().awaitRing(2)
	nodes := first.client().awaitRing(2).Nodes
	i := slices.IndexFunc(nodes, func(n michord.NodeStatus) bool { return n.Name == "second" })
	if i < 0 || nodes[i].Zone != "eu" || nodes[i].Tags["rack"] != "7" || nodes[i].Free != 1<<20 {
		t.Errorf("the flags and the environment gave %+v", nodes)
	}
	if out := first.client().ok("status"); !strings.Contains(out, "2 nodes") || !strings.Contains(out, second.peerAddr()) {
		t.Errorf("status printed %s", out)
	}
}

func TestAServeThatIsRefusedCreatesNothing(t *testing.T) {
	sh := newShell(t)
	sh.write("blank", []byte("\r\n"))
	tcp, listener := bindFreePort(t, "tcp")
	defer listener.Close()
	udp, socket := bindFreePort(t, "udp")
	defer socket.Close()
	for _, c := range []struct {
		flags  string
		status int
		says   string
	}{
		{"--http " + tcp, exitFailed, tcp + " use"},
		{"--listen " + udp, exitFailed, udp + " use"},
		{"--http 0.0.0.0:0", exitUsage, "MICHORD_TOKEN"},
		{"--join " + udp, exitUsage, "secret"},
		{"--secret-file missing", exitFailed, "missing"},
		{"--secret-file blank", exitFailed, "blank empty"},
		{"--tls-cert blank", exitUsage, "--tls-key"},
		{"--capacity 1,5GB", exitUsage, "--capacity 10GiB"},
		{"--capacity 0", exitUsage, "zero"},
		{"--bandwidth 100M", exitUsage, "Mbit/s"},
		{"--location 47.6", exitUsage, "longitude"},
		{"--location 147.6,8", exitUsage, "latitude"},
		{"--tag ssd", exitUsage, "KEY=VALUE"},
		{"--tag a=1 --tag a=2", exitUsage, "twice"},
		{"--metric price=low", exitUsage, "low number"},
		{"--replicas 99", exitUsage, "99"},
	} {
		sh.start(strings.Fields("serve --data data "+c.flags)...).want(c.status, strings.Fields(c.says)...)
		sh.wantFiles("blank")
	}
	sh.start("serve").want(exitUsage, "--data")
	sh.with("MICHORD_MAX_TTL=soon").start("serve", "--data", "data").want(exitUsage, "MICHORD_MAX_TTL", "soon")
	sh.wantFiles("blank")
}

func TestADataDirectoryHasOneNode(t *testing.T) {
	sh := newShell(t)
	first := sh.start("serve", "--data", "shared-dir").client()
	first.withStdin("kept").ok("put", "k")
	sh.start("serve", "--data", "shared-dir").want(exitFailed, "shared-dir", "in use")
	first.wantOutput("kept", "get", "k")
}

func TestAJoinerWaitsForItsSeed(t *testing.T) {
	sh := newShell(t).with("MICHORD_SECRET=a secret of one node")
	silent, socket := bindFreePort(t, "udp")
	defer socket.Close()
	sh.start("serve", "--data", "hasty", "--join", silent, "--join-timeout", "300ms").want(exitFailed, silent)

	sh.node = freeAddr(t, "tcp")
	patient := sh.start("serve", "--data", "patient", "--join", silent, "--join-timeout", "1h", "--http", sh.node)
	sh.eventually("the node to say that it is joining", func() bool {
		return strings.Contains(sh.start("stat", "k").want(exitFailed).stderr.String(), "joining")
	})
	patient.signal(syscall.SIGTERM).want(0)
}

func TestTokenOverTLS(t *testing.T) {
	sh := newShell(t).with("MICHORD_TOKEN=sesame")
	issuer := httptest.NewTLSServer(nil)
	issuer.Close()
	key, err := x509.MarshalPKCS8PrivateKey(issuer.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	sh.write("key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	sh.write("cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issuer.Certificate().Raw}))

	c := sh.start("serve", "--data", "data", "--tls-cert", "cert.pem", "--tls-key", "key.pem").client()
	c.start("ls").want(exitFailed, "cannot trust")
	c = c.with("MICHORD_TLS_CA=cert.pem")
	c.with("MICHORD_TOKEN=").start("ls").want(exitFailed, "MICHORD_TOKEN")
	c.withStdin("guarded").ok("put", "k")
	c.wantOutput("guarded", "get", "k")
}

func TestASecretIsTheSameHoweverItWasSaved(t *testing.T) {
	sh := newShell(t)
	for _, secret := range []string{"Zm9v+/YmFy", "pâté 東京", "two\nlines"} {
		windows := strings.ReplaceAll(secret+"\n", "\n", "\r\n")
		saved := []string{secret, secret + "\n", windows, "\ufeff" + windows, " " + secret + " \n\n"}
		for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
			wide, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(windows)
			if err != nil {
				t.Fatal(err)
			}
			saved = append(saved, wide)
		}
		for _, content := range saved {
			sh.write("secret", []byte(content))
			if got, err := readText("secret", sh.dir+"/secret"); got != secret || err != nil {
				t.Errorf("%q: got %q, %v, want %q", content, got, err, secret)
			}
		}
	}
}

package dpdk

import (
	"bufio"
	"bytes"
	"embed"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

//go:embed peer
var sources embed.FS

// The operations of peer/main.c.
const (
	opOpen = iota
	opBuild
	opSelect
	opKeys
	opFrames
	opAnswers
	opOutput
	opTimeLookups
	opTimeForwarding
)

// process is the running C program. After its first error it does nothing more.
type process struct {
	cmd      *exec.Cmd
	requests io.WriteCloser
	pipe     *os.File
	answers  *bufio.Reader
	log      bytes.Buffer
	err      error
}

func compile(folder string) (program string, err error) {
	flags, err := exec.Command("pkg-config", "--cflags", "--libs", "libdpdk").Output()
	if err != nil {
		return "", fmt.Errorf("find DPDK (make bench installs it): pkg-config: %w", err)
	}
	if err := os.CopyFS(folder, sources); err != nil {
		return "", err
	}
	// The last -march counts, and pkg-config names an old one.
	args := append([]string{"-o", "peer", "main.c", "device.c", "forward.c"}, strings.Fields(string(flags))...)
	gcc := exec.Command("gcc", append(args, "-O3", "-march=native", "-flto", "-Wall", "-Wextra")...)
	gcc.Dir = filepath.Join(folder, "peer")
	if output, err := gcc.CombinedOutput(); err != nil {
		return "", fmt.Errorf("compile the DPDK peer: %w\n%s", err, output)
	}
	return filepath.Join(gcc.Dir, "peer"), nil
}

// start compiles the program in folder, and runs it on one CPU with no device.
func (p *process) start(folder string, cpu int) error {
	program, err := compile(folder)
	if err != nil {
		return err
	}
	p.cmd = exec.Command(program, "--lcores", "0@"+strconv.Itoa(cpu), "--no-pci", "--no-huge", "-m", "64",
		"--no-shconf", "--no-telemetry", "--force-max-simd-bitwidth=512", "--log-level=error")
	p.cmd.Env = append(os.Environ(), "RUNTIME_DIRECTORY="+folder)
	if p.requests, err = p.cmd.StdinPipe(); err != nil {
		return err
	}
	var theirs *os.File
	if p.pipe, theirs, err = os.Pipe(); err != nil {
		return err
	}
	defer theirs.Close()
	p.answers = bufio.NewReaderSize(p.pipe, 1<<16)
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.ExtraFiles = &p.log, &p.log, []*os.File{theirs}
	return p.cmd.Start()
}

// Close ends the program, which leaves when its input does.
func (p *process) Close() error {
	if p.err != nil {
		return nil
	}
	p.err = errors.New("the DPDK peer is closed")
	return errors.Join(p.requests.Close(), p.pipe.Close(), p.cmd.Wait())
}

func (p *process) fail(err error) {
	if err != nil && p.err == nil {
		err = errors.Join(err, p.Close())
		p.err = fmt.Errorf("the DPDK peer: %w\n%s", err, &p.log)
	}
}

func (p *process) send(op uint32, args [3]int, payload []byte) {
	request := [4]uint32{op, uint32(args[0]), uint32(args[1]), uint32(args[2])}
	p.fail(binary.Write(p.requests, binary.NativeEndian, request))
	_, err := p.requests.Write(payload)
	p.fail(err)
}

// read fills buf, with zeros after an error.
func (p *process) read(buf []byte) []byte {
	if _, err := io.ReadFull(p.answers, buf); err != nil {
		p.fail(err)
		clear(buf)
	}
	return buf
}

func (p *process) result() int { return int(binary.NativeEndian.Uint64(p.read(make([]byte, 8)))) }

func (p *process) call(op uint32, args [3]int, payload []byte) int {
	p.send(op, args, payload)
	return p.result()
}

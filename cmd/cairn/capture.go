package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"cairn/internal/api"
)

func newCaptureCommand() *cobra.Command {
	var request api.Tap
	var path string
	cmd := &cobra.Command{
		Use:   "capture -w FILE [FILTER...]",
		Short: "Write the workers' frames as pcapng, for tcpdump and Wireshark",
		Long: "Write the frames that workers receive, transmit and drop as pcapng. A dropped\n" +
			"frame has the reason as its comment. With none of --rx, --tx and --drops, all\n" +
			"three are written, so a packet appears once as it comes and once as it ends.\n\n" + filterHelp,
		Example: "  cairn capture -w drops.pcapng --drops --duration 1m\n  cairn capture -w - --tx -i core0 udp | tcpdump -nr -",
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := finishTap(cmd, &request, args); err != nil {
				return err
			}
			if path == "" {
				return usageError(errors.New("say where to write: -w FILE, or -w - for a pipe"))
			}
			if path == "-" {
				if err := refuseTerminal(os.Stdout); err != nil {
					return err
				}
			}
			return tapRun{"capturing", "frame", newClient(cmd).Capture, &captureFile{path: path, snaplen: request.Snaplen}}.run(cmd, request)
		},
	}
	addTapFlags(cmd, &request, 0)
	flags := cmd.Flags()
	flags.StringVarP(&path, "write", "w", "", "the `file` to write, or - for standard output")
	flags.StringVarP(&request.Interface, "interface", "i", "", "only frames on this `interface`")
	flags.BoolVar(&request.RX, "rx", false, "write received frames")
	flags.BoolVar(&request.TX, "tx", false, "write transmitted frames")
	flags.BoolVar(&request.Drops, "drops", false, "write dropped frames")
	flags.Uint32VarP(&request.Snaplen, "snaplen", "s", 0, "keep only this many `bytes` of each frame; 0 for all")
	return cmd
}

func refuseTerminal(f *os.File) error {
	raw, err := f.SyscallConn() // Fd would make the file blocking
	if err != nil {
		return err
	}
	var notTerminal error
	if err := raw.Control(func(fd uintptr) { _, notTerminal = unix.IoctlGetTermios(int(fd), unix.TCGETS) }); err != nil || notTerminal != nil {
		return err
	}
	return usageError(errors.New("pcapng is not for a terminal; write to a file, or pipe it into `tcpdump -nr -`"))
}

// captureFile is opened only once the daemon has agreed, so that a refused
// capture leaves an earlier one as it was.
type captureFile struct {
	path       string
	snaplen    uint32
	file       *os.File
	writer     *pcapgo.NgWriter
	interfaces []string
}

func (c *captureFile) begin(interfaces []string) (err error) {
	c.file, c.interfaces = os.Stdout, interfaces
	if c.path != "-" {
		// Other people's packets are for the file's owner alone.
		if c.file, err = os.OpenFile(c.path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
			return fmt.Errorf("%w; give -w a path that this user can write", err)
		}
	}
	if err := refuseTerminal(c.file); err != nil {
		return err
	}
	section := pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "cairn " + buildVersion()}}
	for i, name := range interfaces {
		block := pcapgo.NgInterface{Name: name, LinkType: layers.LinkTypeEthernet, SnapLength: c.snaplen}
		if i == 0 {
			c.writer, err = pcapgo.NewNgWriterInterface(c.file, block, section)
		} else {
			_, err = c.writer.AddInterface(block)
		}
		if err != nil {
			return err
		}
	}
	return c.flush()
}

func (c *captureFile) write(event api.TapEvent) error {
	f := event.Frame
	options := pcapgo.NgPacketOptions{Flags: &pcapgo.NgEpbFlags{Direction: pcapgo.NgEpbFlagDirectionInbound}}
	if f.Direction == api.DirectionTX {
		options.Flags.Direction = pcapgo.NgEpbFlagDirectionOutbound
	}
	if f.Reason != "" {
		options.Comments = []string{"drop " + f.Reason + ": " + f.Meaning}
	}
	info := gopacket.CaptureInfo{Timestamp: f.Time, CaptureLength: len(f.Data), Length: f.Length, InterfaceIndex: slices.Index(c.interfaces, f.Interface)}
	return c.writer.WritePacketWithOptions(info, f.Data, options)
}

func (c *captureFile) flush() error { return c.writer.Flush() }

// close records losses in the file too. Workers do not count them by port, so
// they all go to the first interface.
func (c *captureFile) close(lost uint64) (err error) {
	if lost > 0 {
		err = c.writer.WriteInterfaceStats(0, pcapgo.NgInterfaceStatistics{LastUpdate: time.Now(), PacketsDropped: lost, PacketsReceived: pcapgo.NgNoValue64})
	}
	if err == nil {
		err = c.flush()
	}
	return errors.Join(err, c.file.Close())
}

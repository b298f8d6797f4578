"""ROS 1 bags, through `rosbags`."""

from collections.abc import Iterator

from rosbags.rosbag1 import Reader, ReaderError

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.bags.storage import Channel, RawMessage, StorageFile, Wanted

MAGIC = b"#ROSBAG V"


class Ros1File(StorageFile):
    def messages(self, wanted: Wanted) -> Iterator[RawMessage]:
        reader = Reader(self.path)
        try:
            reader.open()
        except ReaderError as error:
            raise TsodError(f"{self.path} cannot be read: {error} Try `rosbag reindex`.") from None
        try:
            chosen = {}
            for link in reader.connections:
                channel = Channel(link.topic, link.msgtype, link.msgdef.data, "ros1msg", "ros1")
                self.channels.append(channel)
                self.declared[link.topic] = self.declared.get(link.topic, 0) + link.msgcount
                if wanted(channel):
                    chosen[link.id] = channel
            if chosen:
                links = [link for link in reader.connections if link.id in chosen]
                for link, time, data in reader.messages(links):
                    yield chosen[link.id], time, data
        except (ReaderError, OSError, ValueError, RuntimeError) as error:
            self.damage = f"it is damaged ({error})"
        finally:
            reader.close()

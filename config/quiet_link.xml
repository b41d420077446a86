<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS for a poor link: see "A quiet link" in docs/reference/link.md. -->
<dds xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <profiles>
    <participant profile_name="stmpc_quiet_link" is_default_profile="true">
      <rtps>
        <builtin>
          <discovery_config>
            <!-- In place of every 3 s. -->
            <leaseAnnouncement><sec>30</sec><nanosec>0</nanosec></leaseAnnouncement>
            <!-- In place of 20 s. Nodes that a shorter cut parts need not find each other again. -->
            <leaseDuration><sec>300</sec><nanosec>0</nanosec></leaseDuration>
            <!-- A node whose first announcements are all lost stays unknown until the next one. -->
            <initialAnnouncements>
              <count>16</count>
              <period><sec>0</sec><nanosec>500000000</nanosec></period>
            </initialAnnouncements>
          </discovery_config>
        </builtin>
      </rtps>
    </participant>
  </profiles>
</dds>
